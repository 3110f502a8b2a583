import { statSync } from 'node:fs'
import type { Target } from '../../authority/types.ts'
import { loadChainFile } from '../../files/chain-file.ts'
import { usageError } from '../../terminal/run.ts'
import type { Operated } from '../operators/remote.ts'

/** Reads a word as a file, or leaves it to the authority as a serial, fingerprint or subject. It never guesses between two. */
export async function resolveTarget(authority: Operated, word: string): Promise<Target> {
  const isFile = isReadable(word)
  if (!isFile && !/\.json$/i.test(word)) return word
  const records = (await authority.mayRead()) ? await authority.find(word) : []
  if (records.length === 0) return { certificate: (await loadChainFile(word)).leaf }
  const chainFile = await loadChainFile(word).catch(() => undefined)
  if (chainFile) throw usageError(`"${word}" is a subject and also a file. Say which, with --subject or as ./${word}.`)
  return word
}

function isReadable(path: string): boolean {
  try {
    return !statSync(path).isDirectory()
  } catch {
    return false
  }
}
