from .fading import (
    Fading as Fading,
    draw_channel as draw_channel,
    fill_channel as fill_channel,
    keyhole_shares as keyhole_shares,
    user_variances as user_variances,
)
