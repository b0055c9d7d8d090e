from .arrays import (
    Array as Array,
    aligned_zeros as aligned_zeros,
    checked as checked,
    read_only as read_only,
    returned as returned,
)
from .block import (
    Block as Block,
    Chunk as Chunk,
    Input as Input,
    Output as Output,
    Port as Port,
    Source as Source,
    Span as Span,
)
from .errors import (
    InputError as InputError,
    RunError as RunError,
    leaving_result as leaving_result,
    taking_result as taking_result,
)
from .frame import Frame as Frame, Slot as Slot
from .routing import Join as Join, Split as Split, even_parts as even_parts
