// Windows PE has no PowerShell and no curl, so VBScript does what a batch file cannot: pass a password with any
// characters, read the sizes of disks, and call a URL.
import type { Resolved } from "../../../infra/schema/values.ts";
import type { DiskRule } from "../../../infra/types/installers.ts";
import type { WindowsShare } from "../../../infra/types/windows.ts";
import { oneLine } from "./checks.ts";
import { describeRule } from "./shell.ts";
import { UNCHOSEN_DISK } from "./unattend.ts";
import { parseUnc } from "./unc.ts";

/** VBScript, run as `bootloom.vbs share`, `disk FROM TO` or `done`. It exits with 1 on any error, else with 0. */
export function winpeScript(
  share: Resolved<WindowsShare> | undefined,
  rule: DiskRule | undefined,
  doneUrl: string,
): string {
  return `On Error Resume Next
Select Case WScript.Arguments(0)
${share ? `  Case "share"\n    ConnectShare\n` : ""}${
    rule ? `  Case "disk"\n    ChooseDisk WScript.Arguments(1), WScript.Arguments(2)\n` : ""
  }\
  Case "done"
    ReportDone
End Select
If Err.Number <> 0 Then Fail Err.Description & " (0x" & Hex(Err.Number) & ")"
WScript.Quit 0

Sub Fail(reason)
  WScript.Echo "bootloom: " & reason
  WScript.Quit 1
End Sub
${share ? connectShare(share) : ""}${rule ? chooseDisk(rule) : ""}
Sub ReportDone
  Set request = CreateObject("MSXML2.ServerXMLHTTP")
  request.Open "POST", ${literal(doneUrl)}, False
  request.Send ""
  If request.Status < 200 Or request.Status > 299 Then Fail "the boot server answered " & request.Status
End Sub
`;
}

function connectShare({ path, user, password = "" }: Resolved<WindowsShare>): string {
  const login = user ? [oneLine("share.user", user), oneLine("share.password", password)] : [];
  const words = ['""', literal(parseUnc("share.path", path).root), "False", ...login.map(literal)];
  return `
Sub ConnectShare
  Set network = CreateObject("WScript.Network")
  network.MapNetworkDrive ${words.join(", ")}
End Sub
`;
}

function chooseDisk(rule: DiskRule): string {
  const bytes = (gigabytes: number): string => `CDbl("${Math.round(gigabytes * 1e9)}")`;
  const earlier = "drive.Index < chosen";
  const by = (comparison: string): string => `size ${comparison} best Or (size = best And ${earlier})`;
  const better = { first: earlier, only: earlier, smallest: by("<"), largest: by(">") }[rule.pick ?? "first"];
  const stop = (reason: string): string =>
    `Fail "this machine has ${reason} ${describeRule(rule)}; nothing was erased"`;
  return `
Sub ChooseDisk(source, target)
  count = 0
  For Each drive In GetObject("winmgmts:").ExecQuery("SELECT * FROM Win32_DiskDrive")
    If Left(drive.MediaType & "", 5) = "Fixed" And drive.InterfaceType & "" <> "USB" And Not IsNull(drive.Size) Then
      size = CDbl(drive.Size)
      If size >= ${bytes(rule.minGB ?? 1e-9)}${rule.maxGB ? ` And size <= ${bytes(rule.maxGB)}` : ""} Then
        count = count + 1
        If count = 1 Or ${better} Then
          chosen = drive.Index
          best = size
        End If
      End If
    End If
  Next
  If count = 0 Then ${stop("no")}
${rule.pick === "only" ? `  If count > 1 Then ${stop("more than one")}\n` : ""}\
  Set files = CreateObject("Scripting.FileSystemObject")
  Set file = files.OpenTextFile(source)
  xml = file.ReadAll
  file.Close
  Set file = files.CreateTextFile(target, True)
  file.Write Replace(xml, "${UNCHOSEN_DISK}", "<DiskID>" & chosen & "</DiskID>")
  file.Close
End Sub
`;
}

/** All ASCII, so that the script reads the same in every code page. */
function literal(text: string): string {
  return `"${text.replaceAll('"', '""').replace(/[^ -~]/g, (char) => `" & ChrW(${char.charCodeAt(0)}) & "`)}"`;
}
