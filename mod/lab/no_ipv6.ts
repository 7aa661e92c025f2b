/**
 * iPXE waits 13 s for an IPv6 router each time it configures a card, even when DHCP has answered. An empty router
 * advertisement ends the wait. QEMU delivers it to this one machine, so it never reaches the bridge.
 */
import { Buffer } from "node:buffer";
import { qemuValue } from "./firmware.ts";

const INTERVAL_MS = 500;
const ICMPV6 = 58;

export interface Advertiser {
  qemuArgs: string[];
  close(): void;
}

export function advertiseNoIpv6(socketPath: string, netdev: string): Advertiser {
  const listener = Deno.listen({ transport: "unix", path: socketPath });
  const frame = emptyAdvertisement();
  const message = Buffer.concat([Uint8Array.of(0, 0, 0, frame.length), frame]);
  const repeat = async (): Promise<void> => {
    using connection = await listener.accept();
    while (true) {
      await connection.write(message);
      await new Promise((resolve) => Deno.unrefTimer(setTimeout(resolve, INTERVAL_MS)));
    }
  };
  repeat().catch(() => {}); // a write fails once the machine is off
  return {
    qemuArgs: [
      ...["-chardev", `socket,id=advertiser,path=${qemuValue(socketPath)}`],
      ...["-object", `filter-redirector,id=advertise,netdev=${netdev},queue=tx,indev=advertiser`],
    ],
    close: () => listener.close(),
  };
}

// RFC 4861, section 4.2: no prefix, no DHCPv6 flag, and a router lifetime of zero.
function emptyAdvertisement(): Buffer {
  const hex = (text: string): Buffer => Buffer.from(text.replaceAll(" ", ""), "hex");
  const addresses = hex("fe80 0000 0000 0000 0000 00ff fe00 0000  ff02 0000 0000 0000 0000 0000 0000 0001");
  const icmp = Buffer.alloc(16);
  icmp[0] = 134;
  const summed = Buffer.concat([addresses, icmp]);
  let sum = icmp.length + ICMPV6;
  for (let offset = 0; offset < summed.length; offset += 2) sum += summed.readUInt16BE(offset);
  icmp.writeUInt16BE(0xffff - sum % 0xffff, 2);
  const ethernet = hex("333300000001 020000000000 86dd");
  return Buffer.concat([ethernet, Uint8Array.of(0x60, 0, 0, 0, 0, icmp.length, ICMPV6, 255), addresses, icmp]);
}
