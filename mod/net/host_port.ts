import { isIP } from "node:net";

export interface Address {
  readonly host: string;
  readonly port: number;
}

export const DEFAULT_ADMIN: Address = { host: "127.0.0.1", port: 6780 };

/** Reads `host:port` or `[IPv6]:port`. */
export function parseAddress(text: string): Address | undefined {
  const match = /^(?:\[([^\]]+)\]|([^:[\]\s]+)):(\d{1,5})$/.exec(text);
  return match && Number(match[3]) <= 65535 ? { host: match[1] ?? match[2], port: Number(match[3]) } : undefined;
}

export function formatAddress({ host, port }: Address): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

export function isLoopback(host: string): boolean {
  return host === "localhost" || host === "::1" || host === "[::1]" || isIP(host) === 4 && host.startsWith("127.");
}
