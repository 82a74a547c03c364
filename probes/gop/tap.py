"""How optional measurements join the meter. A meter without any pays nothing."""

from ...quality.pairing import Clip, Signature
from ...quality.record import GopRecord
from ..frames import StreamInfo
from .frame import Frame
from .picture import Picture
from .timeline import Span

Extra = Signature | Clip


class Tap:
    """Override what is needed. All calls come on the meter's thread."""

    def start(self, info: StreamInfo) -> bool:
        """Frames of this codec follow. False to be left out of them."""
        return True

    def take(self, frame: Frame) -> None:
        """Each frame in decode order. Its packets are emptied afterwards."""

    def see(self, picture: Picture) -> None:
        """Each picture in display order, while the meter decodes them all."""

    def close(self, record: GopRecord, span: Span) -> list[Extra]:
        """The GOP is over. Add to its record, and give what is to be published beside it."""
        return []
