import { SERVER } from "../plan.ts";
import type { Rig } from "../rig.ts";

interface WrkOptions {
  readonly connections: number;
  readonly seconds: number;
  /** Asks for the script of each of this many hosts in turn, in place of the URL's own path. */
  readonly hosts?: number;
}

const REPORT = `done = function(s)
  local e = s.errors
  io.write(string.format('RESULT %.0f %.0f %.0f %.0f\\n', s.duration, s.requests, s.bytes, e.connect + e.read + e.write + e.status + e.timeout))
end`;

const everyHost = (count: number): string =>
  `local requests, at = {}, 0
init = function()
  for n = 0, ${count - 1} do
    local mac = string.format("52:54:00:%02x:%02x:%02x", math.floor(n / 65536), math.floor(n / 256) % 256, n % 256)
    requests[n] = wrk.format("GET", "/boot/" .. mac, { ["User-Agent"] = "iPXE/1.21.1", Host = "${SERVER}" })
  end
end
request = function()
  at = (at + 7919) % ${count}
  return requests[at]
end`;

/** wrk counts bytes and statuses, and reads no body: use {@link download} to check those. */
export async function wrk(
  rig: Rig,
  url: string,
  { connections, seconds, hosts }: WrkOptions,
): Promise<{ requestsPerSecond: number; megabytesPerSecond: number }> {
  const script = rig.write("wrk.lua", `${REPORT}\n${hosts ? everyHost(hosts) : ""}\n`);
  const output = await rig.load(["wrk", "-t1", `-c${connections}`, `-d${seconds}s`, "-T600s", "-s", script, url]);
  const [microseconds, requests, bytes, errors] = /^RESULT (.*)/m.exec(output)![1].split(" ").map(Number);
  if (errors > 0 || bytes === 0) throw new Error(`wrk saw ${errors} errors at ${url}:\n${output}`);
  return { requestsPerSecond: requests / microseconds * 1e6, megabytesPerSecond: bytes / microseconds };
}

/** Fetches with curl, and returns the path of the copy. */
export async function download(rig: Rig, url: string): Promise<string> {
  const trust = url.startsWith("https:") ? ["--cacert", "keys/ca.pem"] : [];
  await rig.load(["curl", "--silent", "--show-error", "--fail", "--noproxy", "*", ...trust, "-o", "copy", url]);
  return `${rig.dir}/copy`;
}
