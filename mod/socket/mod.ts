export type { UdpOptions } from "./bind_udp.ts";
export { bindTcpToInterface } from "./descriptor.ts";
export { Icmp6Socket } from "./icmp6.ts";
export { type InterfaceAddress, listInterfaces, mtuOf, type NetworkInterface } from "./interfaces.ts";
export { LinkSocket } from "./link.ts";
export { Pinger } from "./pinger.ts";
export { type Arrival, UdpResponder } from "./responder.ts";
export type { Family } from "./sockaddr.ts";
export { type ErrorHandler, openUdp, type PacketHandler, type UdpSocket } from "./udp.ts";
