import { accessSync, constants } from 'node:fs'
import { dirname, resolve } from 'node:path'
import type { RevocationState } from '../revocation/knowledge/state-writer.ts'
import { MAX_STATE_BYTES } from '../revocation/limits.ts'
import { withLock } from './lock.ts'
import { type FilePath, fileError, fileVersion, pathOf, readFile } from './read.ts'
import { readIfPresent, updateLargeFile } from './update.ts'
import { saveFile } from './write.ts'

/**
 * Keeps what a verifier knows in a file, so that a restart forgets no revocation and takes no older list. The file is
 * made when there is something to keep, and processes may share it. The last lists go beside it, with `.lists` added to
 * its name.
 *
 * @example
 * createClient({ identity, trust, revocation: { state: revocationStateFile('revocations.json') } })
 */
export function revocationStateFile(file: FilePath): RevocationState {
  const path = resolve(pathOf(file))
  try {
    // Report a bad path now, and not at the first handshake.
    accessSync(dirname(path), constants.W_OK)
  } catch (error) {
    throw fileError('write', path, error)
  }
  const read = (): Uint8Array | undefined =>
    fileVersion(path) === 'ENOENT' ? undefined : readFile(path, { limit: MAX_STATE_BYTES })
  const listsPath = `${path}.lists`
  return {
    name: path,
    read,
    update: (change) => withLock(path, () => saveFile(path, change(read()))),
    updateAsync: (change) => updateLargeFile(path, MAX_STATE_BYTES, change),
    lists: {
      name: listsPath,
      read: () => readIfPresent(listsPath, MAX_STATE_BYTES),
      update: (change) => updateLargeFile(listsPath, MAX_STATE_BYTES, change),
    },
  }
}
