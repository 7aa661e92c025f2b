// RFC 2865, with the Message-Authenticator of RFC 3579.
import { Buffer } from "node:buffer";
import { createHash, createHmac, timingSafeEqual } from "node:crypto";

const CODE = { request: 1, accept: 2, reject: 3, challenge: 11 };
const ATTRIBUTE = { userName: 1, userPassword: 2, nasIdentifier: 32, messageAuthenticator: 80 };
const HEADER = 20;
const DIGEST = 16;

export const MAX_USER_BYTES = 253;
export const MAX_PASSWORD_BYTES = 128;

export interface AccessRequest {
  readonly id: number;
  /** 16 random bytes. */
  readonly authenticator: Uint8Array;
  readonly user: string;
  readonly password: string;
  readonly secret: string;
}

/** `signed` says that the reply had a valid Message-Authenticator. */
export type Reply = { readonly accepted: boolean; readonly signed: boolean } | { readonly fault: string };

export function encodeRequest(request: AccessRequest): Uint8Array {
  const attribute = (type: number, value: Uint8Array): Buffer => Buffer.from([type, value.length + 2, ...value]);
  const packet = Buffer.concat([
    Buffer.of(CODE.request, request.id, 0, 0),
    request.authenticator,
    // The Message-Authenticator goes first, as recommended against the Blast-RADIUS attack.
    attribute(ATTRIBUTE.messageAuthenticator, Buffer.alloc(DIGEST)),
    attribute(ATTRIBUTE.userName, Buffer.from(request.user)),
    attribute(ATTRIBUTE.userPassword, hidePassword(request)),
    attribute(ATTRIBUTE.nasIdentifier, Buffer.from("bootloom")),
  ]);
  packet.writeUInt16BE(packet.length, 2);
  packet.set(createHmac("md5", request.secret).update(packet).digest(), HEADER + 2);
  return packet;
}

export function decodeReply(datagram: Uint8Array, request: AccessRequest): Reply {
  const length = datagram[2] << 8 | datagram[3];
  if (length < HEADER || length > datagram.length) return { fault: "a reply was cut short" };
  // A copy, since both digests are taken with the request's authenticator in place of the reply's.
  const packet = Buffer.from(datagram.subarray(0, length));
  if (packet[1] !== request.id) return { fault: "a reply was for another request" };
  if (![CODE.accept, CODE.reject, CODE.challenge].includes(packet[0])) {
    return { fault: `a reply had code ${packet[0]}` };
  }
  packet.set(request.authenticator, 4);
  const forged = { fault: "a reply was not signed with the shared secret" };
  const digest = createHash("md5").update(packet).update(request.secret).digest();
  if (!timingSafeEqual(digest, datagram.subarray(4, HEADER))) return forged;

  let signed = false;
  for (let at = HEADER; at < length; at += packet[at + 1]) {
    if (!(packet[at + 1] >= 2 && at + packet[at + 1] <= length)) return { fault: "a reply had a malformed attribute" };
    if (packet[at] !== ATTRIBUTE.messageAuthenticator) continue;
    if (packet[at + 1] !== DIGEST + 2) return forged;
    const expected = createHmac("md5", request.secret).update(packet.fill(0, at + 2, at + 2 + DIGEST)).digest();
    if (!timingSafeEqual(expected, datagram.subarray(at + 2, at + 2 + DIGEST))) return forged;
    signed = true;
  }
  // A client that cannot answer a challenge takes it as a refusal (RFC 2865, 4.4).
  return { accepted: packet[0] === CODE.accept, signed };
}

/** RFC 2865, 5.2. */
function hidePassword({ password, secret, authenticator }: AccessRequest): Uint8Array {
  const hidden = Buffer.alloc(Math.max(1, Math.ceil(Buffer.byteLength(password) / DIGEST)) * DIGEST);
  hidden.write(password);
  let previous = authenticator;
  for (let at = 0; at < hidden.length; at += DIGEST) {
    const pad = createHash("md5").update(secret).update(previous).digest();
    for (let i = 0; i < DIGEST; i++) hidden[at + i] ^= pad[i];
    previous = hidden.subarray(at, at + DIGEST);
  }
  return hidden;
}
