<!-- A user's launch file: a run in a namespace of theirs, and a link on one of its topics. -->
<launch>
  <arg name="ours"/>
  <push_ros_namespace namespace="lab"/>
  <group>
    <include file="$(var ours)/platoon.launch.py">
      <arg name="out" value="run"/>
      <arg name="duration" value="10s"/>
      <arg name="seed" value="7"/>
      <arg name="set" value="processes=shared timing.computation_delay={type: uniform, max: 9 ms}"/>
      <arg name="watch" value="true"/>
    </include>
  </group>
  <group>
    <include file="$(var ours)/link.launch.py">
      <arg name="name" value="wifi"/>
      <arg name="input" value="ncs/plant/state"/>
      <arg name="output" value="far"/>
      <arg name="delay" value="20ms"/>
    </include>
  </group>
</launch>
