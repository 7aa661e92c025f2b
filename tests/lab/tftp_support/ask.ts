// Sends one request for large blocks, which may be a broadcast, and prints who answered what.
import { openUdp } from "../../../mod/socket/mod.ts";
import { describePacket } from "../../../mod/tftp/mod.ts";

const socket = openUdp({ interface: "eth0", port: 0 }, (bytes, address) => {
  console.log(address, describePacket(bytes));
  Deno.exit();
}, console.error);
socket.send(new TextEncoder().encode("\0\x01odd\0octet\0blksize\x009000\0"), Deno.args[0], 69);
setTimeout(() => Deno.exit(1), 5000);
