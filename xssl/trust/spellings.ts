// A subject or role may begin or end with a space, so one that does in a policy can be meant, or be a slip. It stands for
// both readings. Read only as written, a slip would exclude or pin nobody.

/** The lookbehind keeps the search linear. */
const OUTER_BLANKS = /^[\s\p{DI}]+|(?<![\s\p{DI}])[\s\p{DI}]+$/gu

/** A name without the spaces and invisible characters at its ends. */
export function trimName(name: string): string {
  return name.replace(OUTER_BLANKS, '')
}

/** Each name as it is written, and trimmed. */
export function spellingsOf(names: readonly string[]): string[] {
  return [...new Set(names.flatMap((name) => [name, trimName(name) || name]))]
}
