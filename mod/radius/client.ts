import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { messageOf } from "../text/printable.ts";
import { decodeReply, encodeRequest, MAX_PASSWORD_BYTES, MAX_USER_BYTES } from "./packet.ts";

export interface RadiusServer {
  readonly host: string;
  /** Default: 1812. */
  readonly port?: number;
  readonly secret: string;
  /** For the whole login, in which the request is sent three times. Default: 5,000. */
  readonly timeoutMs?: number;
  /** Ignores a reply without a Message-Authenticator. Servers from before mid-2024 send none for PAP. */
  readonly requireMessageAuthenticator?: boolean;
}

const SENDS = 3;

/** Checks a login with PAP. Throws when no authentic reply arrives in time. */
export async function radiusLogin(server: RadiusServer, user: string, password: string): Promise<boolean> {
  const { host, port = 1812, secret, timeoutMs = 5000 } = server;
  if (!secret) throw new Error("the RADIUS secret is empty");
  // A server would take such a user name or password for a different one, or fail to parse it.
  if (!user || Buffer.byteLength(user) > MAX_USER_BYTES || Buffer.byteLength(password) > MAX_PASSWORD_BYTES) {
    return false;
  }
  if ((user + password).includes("\0")) return false;

  const failure = (reason: string): Error => new Error(`the RADIUS server ${host} port ${port} ${reason}`);
  const { address, family } = await lookup(host).catch((error) => {
    throw failure(`cannot be found: ${messageOf(error)}`);
  });
  const request = { id: randomBytes(1)[0], authenticator: randomBytes(16), user, password, secret };
  const packet = encodeRequest(request);
  const { promise, resolve, reject } = Promise.withResolvers<boolean>();
  // A server does not answer an unknown client, or one with the wrong secret.
  let hint = "check its address, the secret, and that it lists this machine as a client";

  // Replies are checked by signature, not by source address: a server with several addresses may reply from any.
  const socket = createSocket(family === 6 ? "udp6" : "udp4");
  socket.on("error", (error) => hint = messageOf(error));
  socket.on("message", (datagram) => {
    const reply = decodeReply(datagram, request);
    if ("fault" in reply) hint = reply.fault;
    else if (server.requireMessageAuthenticator && !reply.signed) hint = "a reply had no Message-Authenticator";
    else resolve(reply.accepted);
  });
  const send = (): void => socket.send(packet, port, address, (error) => error && (hint = messageOf(error)));
  const timers = [
    ...Array.from({ length: SENDS - 1 }, (_, i) => setTimeout(send, (i + 1) * timeoutMs / SENDS)),
    setTimeout(() => reject(failure(`did not answer in ${timeoutMs} ms: ${hint}`)), timeoutMs),
  ];
  try {
    send();
    return await promise;
  } finally {
    timers.forEach(clearTimeout);
    socket.close();
  }
}
