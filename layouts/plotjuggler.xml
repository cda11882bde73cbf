<?xml version="1.0" encoding="UTF-8"?>
<root>
 <tabbed_widget name="Main Window" parent="main_window">
  <Tab tab_name="Platoon" containers="1">
   <Container>
    <DockSplitter orientation="-" count="4" sizes="0.25;0.25;0.25;0.25">
     <DockArea name="State">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <limitY/>
       <curve name="/ncs/plant/state/spacing/position" color="#1f77b4"/>
       <curve name="/ncs/plant/state/velocity/position" color="#d62728"/>
       <curve name="/ncs/plant/state/acceleration/position" color="#2ca02c"/>
      </plot>
     </DockArea>
     <DockArea name="Spacing: true, and on arrival">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <limitY/>
       <curve name="/ncs/plant/state/spacing/position" color="#1f77b4"/>
       <curve name="/ncs/controller/arrival/sensor_spacing/spacing/position" color="#d62728"/>
      </plot>
     </DockArea>
     <DockArea name="Follower: sent and applied">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <limitY/>
       <curve name="/ncs/controller/command/follower/position" color="#1f77b4"/>
       <curve name="/ncs/actuator_follower/actuation/follower/position" color="#d62728"/>
      </plot>
     </DockArea>
     <DockArea name="Drawn link delays (s)">
      <plot mode="TimeSeries" style="Lines" flip_x="false" flip_y="false">
       <limitY/>
       <curve name="/ncs/controller/arrival/sensor_spacing/ncs/drawn/sensing_message_delay/position" color="#1f77b4"/>
       <curve name="/ncs/actuator_follower/arrival/ncs/drawn/actuation_message_delay/position" color="#d62728"/>
      </plot>
     </DockArea>
    </DockSplitter>
   </Container>
  </Tab>
  <currentTabIndex index="0"/>
 </tabbed_widget>
 <use_relative_time_offset enabled="1"/>
 <Plugins>
  <plugin ID="ROS2 Topic Subscriber">
   <use_header_stamp value="true"/>
   <discard_large_arrays value="false"/>
   <max_array_size value="100"/>
   <selected_topics value="/ncs/actuator_follower/actuation;/ncs/actuator_follower/arrival;/ncs/controller/arrival/sensor_spacing;/ncs/controller/command;/ncs/plant/state"/>
  </plugin>
 </Plugins>
</root>
