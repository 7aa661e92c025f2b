import { messageOf } from "../../../mod/text/printable.ts";
import type { InstallContext, WindowsAnswerSettings } from "./context.ts";
import { unattendXml } from "./unattend.ts";
import { parseUnc } from "./unc.ts";
import { winpeScript } from "./winpe_script.ts";
import { escapeXml } from "./xml.ts";

/** The text files that wimboot puts in X:\Windows\System32, by name. With nothing to automate there are none. */
export async function windowsFiles(
  settings: WindowsAnswerSettings,
  context: InstallContext,
): Promise<Record<string, string>> {
  const { share, unattend } = settings;
  if (!share && !unattend) return {};
  if (share?.password !== undefined && !share.user) throw new Error("share.password needs share.user");
  const rule = typeof unattend?.disk === "object" ? unattend.disk : undefined;
  return {
    "winpeshl.ini": crlf("[LaunchApps]\n%SYSTEMROOT%\\System32\\cmd.exe, /c %SYSTEMROOT%\\System32\\bootloom.cmd\n"),
    "bootloom.cmd": crlf(startScript(settings, rule !== undefined)),
    "bootloom.vbs": crlf(winpeScript(share, rule, context.doneUrl)),
    ...(unattend && { "autounattend.xml": await answerFile(unattend, share, context) }),
  };
}

async function answerFile(
  unattend: NonNullable<WindowsAnswerSettings["unattend"]>,
  share: WindowsAnswerSettings["share"],
  context: InstallContext,
): Promise<string> {
  try {
    if (unattend.template) {
      // The file is served as UTF-8 whatever encoding the template was saved in, so correct its XML declaration.
      const text = await context.renderTemplate(unattend.template, escapeXml);
      return crlf(text.replace(/^(<\?xml[^>]*encoding=["'])[^"']*/, "$1utf-8"));
    }
    if (!share) throw new Error("set share, the place where Setup finds the files to install");
    return unattendXml(unattend, share, context);
  } catch (error) {
    throw new Error(`unattend: ${messageOf(error)}`, { cause: error });
  }
}

/**
 * Setup is told not to reboot, so that the script can first report the install as done. Otherwise a machine that boots
 * from the network would start the install again. Windows PE reboots when this script ends, so after a failure the
 * script opens a command prompt.
 */
function startScript({ share, unattend }: WindowsAnswerSettings, hasRule: boolean): string {
  const setup = share ? `${batchText(parseUnc("share.path", share.path).path)}\\setup.exe` : "%SYSTEMDRIVE%\\setup.exe";
  const xml = hasRule ? "%~dp0chosen.xml" : "%~dp0autounattend.xml";
  const helper = 'cscript //nologo "%~dp0bootloom.vbs"';
  const retry = (step: string, doing: string): string[] => [
    `echo ${doing}`,
    "set tries=0",
    `:${step}`,
    `${helper} ${step}`,
    `if "%errorlevel%"=="0" goto ${step}_ok`,
    "set /a tries+=1",
    "if %tries% geq 60 goto failed",
    "ping -n 6 127.0.0.1 >nul",
    `goto ${step}`,
    `:${step}_ok`,
  ];
  // Setup fails with negative exit codes, which `if errorlevel 1` would miss.
  const check = 'if not "%errorlevel%"=="0" goto failed';
  return [
    "@echo off",
    ...(/[^ -~]/.test(setup) ? ["chcp 65001 >nul"] : []),
    "setlocal DisableDelayedExpansion",
    "wpeinit",
    "wpeutil WaitForNetwork",
    ...(share ? retry("share", "Connecting to the share") : []),
    ...(hasRule ? [`${helper} disk "%~dp0autounattend.xml" "${xml}"`, check] : []),
    "echo Running Setup",
    `"${setup}" /noreboot${unattend ? ` /unattend:"${xml}"` : ""}`,
    check,
    ...retry("done", "Reporting to the boot server"),
    "wpeutil Reboot",
    "exit /b 0",
    ":failed",
    "echo The install stopped. Setup's log is in %SYSTEMROOT%\\Panther. Type exit to reboot.",
    "cmd",
    "exit /b 1",
    "",
  ].join("\n");
}

/** Escapes text for use inside double quotes, where only `%` is special. A Windows path cannot contain a quote. */
function batchText(text: string): string {
  return text.replaceAll("%", "%%");
}

function crlf(text: string): string {
  return text.replace(/\r?\n/g, "\r\n");
}
