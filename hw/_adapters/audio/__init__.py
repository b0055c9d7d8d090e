"""Loudspeakers and microphones as a radio."""
