"""Buses and radios that several senders share. All are free of clocks: the caller gives the times.

Each type is one module, with its `keys.ChannelKeys` and the `medium.Medium` that they build.
"""

from ncs_testbed.files.catalogue import TypeRegistry

CHANNELS = TypeRegistry(
    __name__,
    {
        "can": "can.CanKeys",
        "wifi": "wifi.WifiKeys",
        "tdma": "tdma.TdmaKeys",
        "fifo": "fifo.FifoKeys",
    },
)
