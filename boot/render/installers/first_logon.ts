import type { Resolved } from "../../../infra/schema/values.ts";
import type { Unattend, WindowsShare } from "../../../infra/types/windows.ts";
import { matching, oneLine } from "./checks.ts";
import { parseUnc, underShare } from "./unc.ts";

/**
 * Setup limits a command to 1,024 characters and expands `%` in it, so the real script is in the answer file's
 * `Extensions`. This command runs that script, after removing it from Setup's saved copy of the file, because the
 * script contains the share's password.
 */
export const FIRST_LOGON_COMMAND = `powershell.exe -NoProfile -ExecutionPolicy Bypass -Command "${
  [
    "$p = $env:windir + '\\Panther\\unattend.xml'",
    "$x = New-Object xml",
    "$x.Load($p)",
    "$e = $x.unattend.Extensions",
    "[void]$x.unattend.RemoveChild($e)",
    "$x.Save($p)",
    "Invoke-Expression $e.FirstLogon",
  ].join("; ")
}"`;

const PRELUDE = `$ErrorActionPreference = 'Stop'
Start-Transcript ($env:windir + '\\Temp\\bootloom-first-logon.log')
Set-ItemProperty 'HKLM:\\SOFTWARE\\Microsoft\\Windows NT\\CurrentVersion\\Winlogon' AutoLogonCount 0
function Invoke-Program($path, $arguments) {
  $process = [Diagnostics.Process]::Start((New-Object Diagnostics.ProcessStartInfo $path, $arguments -Property @{ UseShellExecute = $false }))
  $process.WaitForExit()
  if (0, 3010 -notcontains $process.ExitCode) { throw "$path ended with status $($process.ExitCode)" }
}
function Connect-Share($path, $user, $password) {
  $network = New-Object -ComObject WScript.Network
  foreach ($try in 1..60) {
    try {
      if ($user) { $network.MapNetworkDrive('', $path, $false, $user, $password) } else { $network.MapNetworkDrive('', $path) }
      return
    } catch { if ($try -eq 60) { throw }; Start-Sleep 5 }
  }
}`;

/** PowerShell that installs the packages and runs the commands, stopping at the first failure. */
export function firstLogonScript(settings: Resolved<Unattend>, share: Resolved<WindowsShare>): string | undefined {
  const { packages = [], firstLogon = [] } = settings;
  if (packages.length + firstLogon.length === 0) return undefined;
  const base = parseUnc("share.path", share.path);
  const connect = `Connect-Share ${[base.root, share.user ?? "", share.password ?? ""].map(quote).join(" ")}`;
  return [
    PRELUDE,
    ...(packages.length ? [connect] : []),
    ...packages.map((item) => {
      const { path, args = "" } = typeof item === "string" ? { path: item } : item;
      return install(underShare("packages", path, base), oneLine("packages: args", args));
    }),
    // With /s, cmd.exe strips the outer quotes and leaves the rest as it was written.
    ...firstLogon.map((line) => `Invoke-Program cmd.exe ${quote(`/d /s /c "${oneLine("firstLogon", line)}"`)}`),
  ].join("\n");
}

function install(path: string, args: string): string {
  matching("packages", path, /\.(msi|exe|(msix|appx)(bundle)?)$/i, "an MSI, MSIX, APPX or EXE file");
  if (/\.exe$/i.test(path)) return `Invoke-Program ${quote(path)} ${quote(args)}`;
  if (/\.msi$/i.test(path)) return `Invoke-Program msiexec.exe ${quote(`/i "${path}" /qn /norestart ${args}`.trim())}`;
  const dism = `/Online /Add-ProvisionedAppxPackage /PackagePath:"${path}" ${args || "/SkipLicense"}`;
  return `Invoke-Program dism.exe ${quote(dism)}`;
}

/** PowerShell treats typographic single quotes as plain ones, so they are doubled too. */
function quote(text: string): string {
  return `'${text.replace(/['\u2018-\u201b]/g, "$&$&")}'`;
}
