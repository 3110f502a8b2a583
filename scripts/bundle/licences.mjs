import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'

/** The directory of an installed package, whatever its `exports` hide. */
export function directoryOf(name) {
  return createRequire(import.meta.url)
    .resolve.paths(name)
    .map((modules) => join(modules, name))
    .find((directory) => existsSync(directory))
}

function licenceOf(name) {
  const directory = directoryOf(name)
  const file = readdirSync(directory).find((each) => /^licen[cs]e/i.test(each))
  return `${name}\n\n${readFileSync(join(directory, file), 'utf8')}`
}

/** The text that must go with a copy of these packages. */
export const licencesOf = (names) => names.map(licenceOf).join('\n\n')
