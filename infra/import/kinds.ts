export const KINDS = [
  "bootptab",
  "pybootd",
  "pixie",
  "dhcpd",
  "dnsmasq",
  "csv",
  "dhcpd-leases",
  "dnsmasq-leases",
] as const;

export type Kind = typeof KINDS[number];
