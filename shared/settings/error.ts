/** One value is wrong. The message follows the setting's name and never repeats the value, which may be secret. */
export class Invalid extends Error {}

/** Everything that is wrong with a program's settings, one sentence each. */
export class SettingsError extends Error {
  constructor(readonly problems: readonly string[]) {
    super(problems.join("\n"));
  }
}
