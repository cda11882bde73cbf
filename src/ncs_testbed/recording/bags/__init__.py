"""Read ROS 2 (SQLite, MCAP) and ROS 1 bags and PX4 ULogs, whole or damaged, unchanged.

The containers are walked here because no library does all that timing analysis needs: `rosbags`
drops publish times and refuses files without an index, and `mcap` is several times slower and
gives up at the first damaged byte. The tests compare these readers with both.
"""

from ncs_testbed.recording.bags.bag import Bag, open_bag
from ncs_testbed.recording.bags.files import is_bag
from ncs_testbed.recording.bags.storage import Message, StoredTopic

__all__ = ["Bag", "Message", "StoredTopic", "is_bag", "open_bag"]
