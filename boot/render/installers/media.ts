import type { Media } from "./context.ts";

/**
 * The kernel arguments that make a distribution's installer run from the served ISO. With an answer file the package
 * source is left out, because the answer file may name another.
 */
export function mediaArgs(media: Media, hasAnswerFile: boolean): string[] {
  const namesSource = !hasAnswerFile && media.hasPackages !== false;
  switch (media.layout) {
    case "fedora":
      return ["ip=dhcp", `inst.stage2=${media.treeUrl}`, ...(namesSource ? [`inst.repo=${media.treeUrl}`] : [])];
    case "ubuntu":
      return liveIsoArgs(media.isoUrl);
    case "debian":
      return namesSource ? debianTreeArgs(media.treeUrl) : [];
    case "windows":
      throw new Error('this ISO is Windows media: use it in a profile of type "windows"');
  }
}

/** Without `cloud-config-url`, cloud-init reads `url=` as its own configuration and downloads the ISO again. */
export function liveIsoArgs(isoUrl: string): string[] {
  return ["ip=dhcp", `url=${isoUrl}`, "cloud-config-url=/dev/null"];
}

/** The package tree on a Debian ISO is not signed, so the installer must allow unauthenticated packages. */
export function debianTreeArgs(treeUrl: string): string[] {
  const answers = mirrorAnswers(treeUrl).map(([question, value]) => `${question}=${value}`);
  return [...answers, "debian-installer/allow_unauthenticated=true"];
}

/** The debconf questions and answers that point Debian's installer at a mirror. */
export function mirrorAnswers(mirror: string): [question: string, value: string][] {
  const url = new URL(mirror);
  const protocol = url.protocol.slice(0, -1);
  const login = url.username && `${url.username}:${url.password}@`;
  return [
    ["mirror/country", "manual"],
    ["mirror/protocol", protocol],
    [`mirror/${protocol}/hostname`, login + url.host],
    [`mirror/${protocol}/directory`, url.pathname.replace(/(?<=.)\/$/, "")],
  ];
}
