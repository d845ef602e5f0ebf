<?xml version="1.0" encoding="UTF-8"?>
<!-- fastdds.xml for Fast DDS 3 (Kilted and later), which spells heartbeat_period anew. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>savor_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>8388608</segment_size>
      <port_queue_capacity>2048</port_queue_capacity>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="savor" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>savor_shared_memory</transport_id></userTransports>
      <sendSocketBufferSize>4194304</sendSocketBufferSize>
      <listenSocketBufferSize>4194304</listenSocketBufferSize>
    </rtps>
  </participant>
  <data_writer profile_name="savor_writer" is_default_profile="true">
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <times>
      <heartbeat_period><sec>0</sec><nanosec>200000000</nanosec></heartbeat_period>
    </times>
  </data_writer>
</profiles>
