// Warns of secrets that `git add` would take.
import { existsSync, realpathSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { warn } from './output.ts'

const TIMEOUT = 5000

function isInRepository(folder: string): boolean {
  return existsSync(join(folder, '.git')) || (dirname(folder) !== folder && isInRepository(dirname(folder)))
}

/** Git alone knows all its rules, and that they do not apply to a tracked file. Where it cannot say, the answer is yes. */
export function wouldBeCommitted(path: string): boolean {
  const file = existsSync(path) ? realpathSync.native(path) : undefined
  if (!file || !isInRepository(dirname(file))) return false
  // Loaded here, since that takes a part of a short command's time.
  const { spawnSync } = process.getBuiltinModule('node:child_process')
  // A repository's settings could otherwise have Git start a program.
  const args = ['-C', dirname(file), '-c', 'core.fsmonitor=', 'check-ignore', '--quiet', '--', `./${basename(file)}`]
  return spawnSync('git', args, { stdio: 'ignore', timeout: TIMEOUT }).status !== 0
}

/** `pattern` is the line of a .gitignore that would cover the file. */
export function warnIfCommitted(path: string, pattern: string = basename(path)): void {
  if (!wouldBeCommitted(path)) return
  warn(`${path} is secret, and Git would commit it. Add ${pattern} to .gitignore, or keep it outside the repository.`)
}
