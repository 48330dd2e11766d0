"""What Bob sees: a simulated channel, or measured data. A proof trusts this folder."""

from .channel import Channel, has_own_gains
from .counts import Counts
from .gains import ChannelGains, Gains
from .observations import Observations
from .protocol import Protocol
