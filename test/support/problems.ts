import { SettingsError } from "../../shared/settings/error.js";

/** What reading some settings reports. Any other error is a crash, and is thrown. */
export function problemsOf(read) {
  try {
    read();
    return [];
  } catch (error) {
    if (error instanceof SettingsError) return error.problems;
    throw error;
  }
}
