export type Language = "en" | "zh";

/** The same words in each language. */
export type Words<T = string> = Readonly<Record<Language, T>>;

/** The best of our languages in an Accept-Language header (RFC 9110, 12.5.4), or English. */
export function languageOf(header: string | undefined): Language {
  let best: Language = "en";
  let bestWeight = 0;
  for (const range of (header ?? "").toLowerCase().split(",", 32)) {
    const [tag = "", quality = "q=1"] = range.split(";").map((part) => part.trim());
    const primary = tag.split("-")[0];
    const weight = Number(quality.slice(2));
    if ((primary === "en" || primary === "zh") && weight > bestWeight) {
      best = primary;
      bestWeight = weight;
    }
  }
  return best;
}
