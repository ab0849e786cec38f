<?xml version="1.0" encoding="UTF-8"?>
<!-- The Fast DDS profile that calibrate.launch.xml gives its nodes with side:=robot or side:=laptop.

By default a datagram spans up to 45 Ethernet frames, and is lost if any of them is. With 2% of the
frames lost, most large messages then never arrive, and their retransmissions flood the network.
A datagram that fits one frame is lost and sent again by itself. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="small_datagrams" is_default_profile="true">
    <rtps>
      <listenSocketBufferSize>16777216</listenSocketBufferSize>
      <propertiesPolicy>
        <properties>
          <property>
            <name>fastdds.max_message_size</name>
            <value>1400</value>
          </property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
</profiles>
