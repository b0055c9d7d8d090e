"""Ctrl-C and SIGTERM. A command handles them from its first moment, so this imports nothing of ours."""

from flowgraphs._signals.stop import STOP_SIGNALS, StopSignals, after, leave_signals_to_parent, signal_main_thread
