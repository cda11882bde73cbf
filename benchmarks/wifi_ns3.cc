// The scenario of benchmarks/channels.py in ns-3: each robot sends a measurement to the access
// point every period, and gets a command back 0.5 ms later. Prints each message's delay in seconds.
// Usage: wifi_ns3 ROBOTS PERIOD BYTES SECONDS MBIT OFFSET...

#include <cstdio>
#include <string>

#include "ns3/core-module.h"
#include "ns3/mobility-module.h"
#include "ns3/network-module.h"
#include "ns3/wifi-module.h"

using namespace ns3;

static uint32_t bytes;
static const uint16_t PROTOCOL = 0x88b5;

static void Send(Ptr<NetDevice> from, Address to) {
  std::vector<uint8_t> data(bytes);
  double now = Simulator::Now().GetSeconds();
  std::memcpy(data.data(), &now, sizeof now);
  from->Send(Create<Packet>(data.data(), bytes), to, PROTOCOL);
}

static void Measure(Ptr<NetDevice> robot, Address accessPoint, Time period) {
  Send(robot, accessPoint);
  Simulator::Schedule(period, &Measure, robot, accessPoint, period);
}

static bool Receive(Ptr<NetDevice> at, Ptr<const Packet> packet, uint16_t, const Address &from) {
  double sent;
  packet->CopyData(reinterpret_cast<uint8_t *>(&sent), sizeof sent);
  std::printf("%.9f\n", Simulator::Now().GetSeconds() - sent);
  if (at->GetNode()->GetId() == 0) Simulator::Schedule(MicroSeconds(500), &Send, at, from);
  return true;
}

int main(int, char **arguments) {
  int robots = std::stoi(arguments[1]);
  Time period = Seconds(std::stod(arguments[2]));
  bytes = std::stoi(arguments[3]);
  std::string rate = std::string("OfdmRate") + arguments[5] + "Mbps";

  NodeContainer nodes(robots + 1);
  MobilityHelper().Install(nodes);  // all in one place, so that nobody captures a collision
  YansWifiPhyHelper phy;
  phy.SetChannel(YansWifiChannelHelper::Default().Create());
  WifiHelper wifi;
  wifi.SetStandard(WIFI_STANDARD_80211a);
  wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", StringValue(rate));
  WifiMacHelper mac;
  mac.SetType("ns3::AdhocWifiMac");  // no beacons and no association, as in ours
  NetDeviceContainer devices = wifi.Install(phy, mac, nodes);

  for (int node = 0; node <= robots; ++node) {
    devices.Get(node)->SetReceiveCallback(MakeCallback(&Receive));
    if (node == 0) continue;
    Simulator::Schedule(Seconds(std::stod(arguments[5 + node])), &Measure, devices.Get(node),
                        devices.Get(0)->GetAddress(), period);
  }
  Simulator::Stop(Seconds(std::stod(arguments[4])));
  Simulator::Run();
  Simulator::Destroy();
}
