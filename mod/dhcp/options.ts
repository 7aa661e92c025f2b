/** The DHCPv4 options that the protocol itself uses. */
export const Option = {
  SubnetMask: 1,
  Routers: 3,
  Dns: 6,
  HostName: 12,
  DomainName: 15,
  SwapServer: 16,
  RootPath: 17,
  Broadcast: 28,
  Ntp: 42,
  VendorSpecific: 43,
  RequestedAddress: 50,
  LeaseTime: 51,
  Overload: 52,
  MessageType: 53,
  ServerId: 54,
  ParameterList: 55,
  Message: 56,
  MaxMessageSize: 57,
  RenewalTime: 58,
  RebindingTime: 59,
  VendorClass: 60,
  ClientId: 61,
  TftpServerName: 66,
  BootFileName: 67,
  WwwServer: 72,
  UserClass: 77,
  RelayAgent: 82,
  Architecture: 93,
  Uuid: 97,
  SubnetSelection: 118,
  TftpServerAddress: 150,
  Ipxe: 175,
} as const;

/** Sub-options of option 43 for PXE clients, from the PXE 2.1 specification. */
export const PxeOption = { DiscoveryControl: 6, BootServers: 8, Menu: 9, Prompt: 10, BootItem: 71 } as const;

/** Sub-options of option 82: RFC 3527 and RFC 5107. */
export const RelayOption = { LinkSelection: 5, ServerIdOverride: 11 } as const;

export type OptionShape = "ip" | "text" | "flag" | "u8" | "u16" | "u32" | "i32" | "bytes" | "domains" | "routes";

export interface OptionInfo {
  readonly code: number;
  readonly name: string;
  readonly shape: OptionShape;
}

// The first name is the one that ISC's server uses. Others are accepted too.
const TABLE: readonly (readonly [number, OptionShape, ...string[]])[] = [
  [1, "ip", "subnet-mask", "netmask"],
  [2, "i32", "time-offset"],
  [3, "ip", "routers", "router"],
  [4, "ip", "time-servers"],
  [5, "ip", "ien116-name-servers"],
  [6, "ip", "domain-name-servers", "dns-server", "dns"],
  [7, "ip", "log-servers", "log-server"],
  [8, "ip", "cookie-servers"],
  [9, "ip", "lpr-servers", "lpr-server"],
  [10, "ip", "impress-servers"],
  [11, "ip", "resource-location-servers"],
  [12, "text", "host-name"],
  [13, "u16", "boot-size", "boot-file-size"],
  [14, "text", "merit-dump"],
  [15, "text", "domain-name"],
  [16, "ip", "swap-server"],
  [17, "text", "root-path"],
  [18, "text", "extensions-path", "extension-path"],
  [19, "flag", "ip-forwarding", "ip-forward-enable"],
  [20, "flag", "non-local-source-routing"],
  [21, "ip", "policy-filter"],
  [22, "u16", "max-dgram-reassembly", "max-datagram-reassembly"],
  [23, "u8", "default-ip-ttl", "default-ttl"],
  [24, "u32", "path-mtu-aging-timeout"],
  [25, "u16", "path-mtu-plateau-table"],
  [26, "u16", "interface-mtu", "mtu"],
  [27, "flag", "all-subnets-local"],
  [28, "ip", "broadcast-address", "broadcast"],
  [29, "flag", "perform-mask-discovery"],
  [30, "flag", "mask-supplier"],
  [31, "flag", "router-discovery"],
  [32, "ip", "router-solicitation-address", "router-solicitation"],
  [33, "ip", "static-routes", "static-route"],
  [34, "flag", "trailer-encapsulation"],
  [35, "u32", "arp-cache-timeout", "arp-timeout"],
  [36, "flag", "ieee802-3-encapsulation", "ethernet-encap"],
  [37, "u8", "default-tcp-ttl", "tcp-ttl"],
  [38, "u32", "tcp-keepalive-interval", "tcp-keepalive"],
  [39, "flag", "tcp-keepalive-garbage"],
  [40, "text", "nis-domain"],
  [41, "ip", "nis-servers", "nis-server"],
  [42, "ip", "ntp-servers", "ntp-server", "ntp"],
  [43, "bytes", "vendor-encapsulated-options", "vendor-encap"],
  [44, "ip", "netbios-name-servers", "netbios-ns"],
  [45, "ip", "netbios-dd-server", "netbios-dd"],
  [46, "u8", "netbios-node-type", "netbios-nodetype"],
  [47, "text", "netbios-scope"],
  [48, "ip", "font-servers", "x-windows-fs"],
  [49, "ip", "x-display-manager", "x-windows-dm"],
  [51, "u32", "dhcp-lease-time", "lease-time"],
  [58, "u32", "dhcp-renewal-time", "t1"],
  [59, "u32", "dhcp-rebinding-time", "t2"],
  [60, "text", "vendor-class-identifier", "vendor-class"],
  [64, "text", "nisplus-domain", "nis+-domain"],
  [65, "ip", "nisplus-servers", "nis+-server"],
  [66, "text", "tftp-server-name", "tftp-server"],
  [67, "text", "bootfile-name"],
  [68, "ip", "mobile-ip-home-agent", "mobile-ip-home"],
  [69, "ip", "smtp-server"],
  [70, "ip", "pop-server", "pop3-server"],
  [71, "ip", "nntp-server"],
  [72, "ip", "www-server"],
  [73, "ip", "finger-server"],
  [74, "ip", "irc-server"],
  [100, "text", "pcode", "posix-timezone"],
  [101, "text", "tcode", "tzdb-timezone"],
  [108, "u32", "v6-only-preferred", "ipv6-only"],
  [114, "text", "default-url", "captive-portal"],
  [119, "domains", "domain-search"],
  [121, "routes", "classless-static-routes", "classless-static-route", "rfc3442-classless-static-routes"],
  [150, "ip", "tftp-server-address"],
  [208, "bytes", "pxelinux-magic"],
  [209, "text", "pxelinux-configfile", "loader-configfile"],
  [210, "text", "pxelinux-pathprefix", "loader-pathprefix"],
  [211, "u32", "pxelinux-reboottime", "loader-reboottime"],
  [249, "routes", "ms-classless-static-routes"],
  [252, "text", "wpad"],
];

export const OPTION_NAMES: readonly string[] = TABLE.flatMap(([, , ...names]) => names);

const BY_KEY = new Map<string, OptionInfo>(
  TABLE.flatMap(([code, shape, ...names]) =>
    [String(code), ...names].map((key) => [key.replaceAll("-", ""), { code, shape, name: names[0] }] as const)
  ),
);

/** Finds an option by number or by name, in any case and with or without dashes. */
export function findOption(key: string | number): OptionInfo | undefined {
  const known = BY_KEY.get(String(key).toLowerCase().replace(/(?<=.)[-_]/g, ""));
  if (known || !/^\d{1,3}$/.test(String(key))) return known;
  const code = Number(key);
  return code > 0 && code < 255 ? { code, name: `option-${code}`, shape: "bytes" } : undefined;
}
