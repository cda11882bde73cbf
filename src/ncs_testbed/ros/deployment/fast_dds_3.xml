<?xml version="1.0" encoding="UTF-8"?>
<!-- For Fast DDS 3, which by default takes 3 s to repair a lost message or announcement. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="ncs_participant" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>1</sec><nanosec>0</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
  <data_writer profile_name="ncs_writer" is_default_profile="true">
    <times>
      <heartbeat_period><sec>0</sec><nanosec>100000000</nanosec></heartbeat_period>
    </times>
  </data_writer>
</profiles>
