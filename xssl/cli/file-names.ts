import { existsSync, lstatSync, readlinkSync } from 'node:fs'
import { dirname, isAbsolute, sep } from 'node:path'
import { XttpsError } from '../../crypto-core/error.ts'
import { detectKind } from '../certificate/file-kind.ts'
import { parseRequest } from '../certificate/request.ts'
import { parseChainFile } from '../files/chain-file.ts'
import { readFile } from '../files/read.ts'
import { checkOutputs, type Output } from '../terminal/output-files.ts'

export interface OutputFlags {
  out?: string
  force?: boolean
  ca: string
}

const SUFFIX = /\.(id\.json|cert\.json|request\.json|key\.pem)$/i
const RESERVED_ON_WINDOWS = /^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i
/** At four bytes a character, this leaves room for a suffix in a name of 255 bytes. */
const MAX_NAME_CHARACTERS = 56

/** One harmless file name for a subject, which is free text: never a path, a hidden file or something like a flag. */
export function nameFor(subject: string): string {
  const safe = subject
    .normalize('NFC')
    .replace(/[^\p{L}\p{M}\p{N}@+._-]+|\.{2,}/gu, '_')
    .replace(/^[._-]+/, '')
  const name =
    [...safe]
      .slice(0, MAX_NAME_CHARACTERS)
      .join('')
      .replace(/[._]+$/, '') || 'certificate'
  return RESERVED_ON_WINDOWS.test(name) ? `_${name}` : name
}

/** `api` for `api.id.json` and its like. */
export function stripSuffix(path: string): string {
  return path.replace(SUFFIX, '')
}

export function isDirectoryPrefix(out: string): boolean {
  return out.endsWith('/') || out.endsWith(sep) || /(^|[\\/])\.\.?$/.test(out)
}

/** How the names of a subject's files begin. `--out keys/` means that directory. */
export function prefixFor(subject: string, out: string | undefined): string {
  if (out === undefined) return nameFor(subject)
  return isDirectoryPrefix(out) ? `${out.replace(/[\\/]$/, '')}${sep}${nameFor(subject)}` : stripSuffix(out)
}

/**
 * Whether the path is this user's file, or leads to one through this user's links. Anybody else could have put a file in
 * wait for a key, with a mode and an owner of their choice, or a link to a file that they want overwritten.
 */
export function isOwnFile(path: string): boolean {
  const stats = lstatSync(path, { throwIfNoEntry: false })
  if (!stats || stats.uid !== (process.geteuid?.() ?? stats.uid)) return false
  if (!stats.isSymbolicLink()) return stats.isFile()
  const target = readlinkSync(path)
  return isOwnFile(isAbsolute(target) ? target : `${dirname(path)}${sep}${target}`)
}

/** Checks a subject's outputs by the rules that all commands share. */
export function checkOutputsFor(
  subject: string | undefined,
  outputs: readonly Output[],
  flags: OutputFlags,
  inputs: readonly (string | undefined)[],
): void {
  checkOutputs(outputs, { force: flags.force, inputs, reserved: [flags.ca] })
  if (subject === undefined || (flags.out !== undefined && !isDirectoryPrefix(flags.out))) return
  // Two subjects can share a derived name, and --force for one must not cost the other its key.
  for (const { path } of outputs) {
    const owner = subjectIn(path)
    if (owner !== undefined && owner !== subject.normalize('NFC').trim()) {
      throw new XttpsError('ALREADY_EXISTS', `${path} belongs to "${owner}". Choose another name with --out.`)
    }
  }
}

function subjectIn(path: string): string | undefined {
  try {
    if (!existsSync(path)) return undefined
    const bytes = readFile(path)
    return (detectKind(bytes) === 'request' ? parseRequest(bytes) : parseChainFile(bytes).leaf).subject
  } catch {
    return undefined
  }
}
