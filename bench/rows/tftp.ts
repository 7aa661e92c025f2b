import { bootloom } from "../bootloom.ts";
import { atftpd, dnsmasq, tftpdHpa } from "../peers.ts";
import { SERVER } from "../plan.ts";
import { compare, type Line } from "../report.ts";
import { MIB, type Rig } from "../rig.ts";

const WINDOWS = [[4, 2], [16, 2], [1, 1.2]] as const;

export async function tftp(rig: Rig): Promise<Line[]> {
  const small = rig.addFile("small", rig.size(MIB, 10_000));
  const large = rig.addFile("large", rig.size(16 * MIB, MIB / 4));
  const read = (file: string, window: number): Promise<Record<string, number>> =>
    rig.generate(
      "tftp_load.ts",
      "--host",
      SERVER,
      "--name",
      file.split("/").pop()!,
      "--file",
      file,
      "--window",
      window,
    );
  const samples = await rig.alternate([bootloom(rig), atftpd(rig), dnsmasq(rig), tftpdHpa(rig)], async () => {
    await read(small, 4);
    const figures: Record<string, number> = { generatorIdle: 1 };
    for (const [window] of WINDOWS) {
      const { megabytesPerSecond, idleShare } = await read(large, window);
      figures[`window${window}`] = megabytesPerSecond;
      figures.generatorIdle = Math.min(figures.generatorIdle, idleShare);
    }
    return figures;
  });
  return WINDOWS.map(([window, atLeast]) => {
    const work = `TFTP, 32 clients, ${window === 1 ? "lock step" : `window ${window}`}`;
    return compare(samples, { work, unit: "MB/s", key: `window${window}`, target: { atLeast } });
  });
}
