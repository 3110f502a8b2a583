import {
  chmodSync,
  chownSync,
  closeSync,
  existsSync,
  fchmodSync,
  fchownSync,
  fsync,
  fsyncSync,
  linkSync,
  lstatSync,
  openSync,
  realpathSync,
  renameSync,
  statSync,
  unlinkSync,
  writeFile,
  writeFileSync,
} from 'node:fs'
import { open as openFile, rename } from 'node:fs/promises'
import { dirname, sep } from 'node:path'
import { promisify } from 'node:util'
import { toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { randomBytes } from '../../crypto-core/random.ts'
import { printable } from '../json/text.ts'
import { removeOnExit } from './leftovers.ts'
import { fileError, systemCode } from './read.ts'

export interface OutputFile {
  path: string
  data: string | Uint8Array
  /** Only its owner may read it, from the first byte on. */
  secret?: boolean | undefined
  /** Its exact mode, whatever the umask. */
  mode?: number | undefined
  /** Where root writes a new file, it gets the owner of this path. */
  ownerOf?: string | undefined
}

interface CommitOptions {
  overwrite?: boolean | undefined
}

/** A file that grows under a temporary name beside its place, and appears there whole or not at all. */
export interface StagedFile {
  readonly temporaryPath: string
  write(data: string | Uint8Array): void
  commit(options?: CommitOptions): void
  /** `write` and `commit` with `overwrite`, off the event loop. */
  replaceWith(data: Uint8Array): Promise<void>
  /** Removes the temporary file. Harmless after `commit`, so it belongs in a `finally`. */
  discard(): void
}

export function alreadyExists(path: string): XttpsError {
  const remedy = 'Choose another name, or pass --force to replace it.'
  return new XttpsError('ALREADY_EXISTS', `${printable(path)} exists already. ${remedy}`)
}

export function stageFile(path: string, { secret, mode, ownerOf }: Omit<OutputFile, 'path' | 'data'> = {}): StagedFile {
  // Not `join`, which would fold `link/..` by its spelling and could land on another file system.
  const temporaryPath = `${dirname(path)}${sep}.xssl-${toHex(randomBytes(8))}.tmp`
  const descriptor = writing(path, () => openSync(temporaryPath, 'wx', secret ? 0o600 : 0o666))
  let open = true
  const close = (): void => {
    if (open) closeSync(descriptor)
    open = false
  }
  const setAccess = (): void => {
    if (process.geteuid?.() === 0) handOver(descriptor, path, ownerOf)
    if (mode !== undefined) fchmodSync(descriptor, mode)
  }
  return {
    temporaryPath,
    write: (data) => writing(path, () => writeFileSync(descriptor, data)),
    commit: ({ overwrite } = {}) =>
      writing(path, () => {
        setAccess()
        fsyncSync(descriptor)
        close()
        if (overwrite) renameSync(temporaryPath, path)
        else moveToFreeName(temporaryPath, path)
        syncDirectory(dirname(path))
      }),
    async replaceWith(data) {
      await promisify(writeFile)(descriptor, data)
      setAccess()
      await promisify(fsync)(descriptor)
      close()
      await rename(temporaryPath, path)
      await syncDirectoryAsync(dirname(path))
    },
    discard: () => {
      close()
      remove(temporaryPath)
    },
  }
}

/**
 * What root writes for a service must stay readable by that service. A file that replaces another takes over its
 * owner, except in a directory such as /tmp, where anybody could have put that file in wait for a key.
 */
function handOver(descriptor: number, path: string, ownerOf: string | undefined): void {
  const isShared = (statSync(dirname(path)).mode & 0o002) !== 0
  const replaced = isShared ? undefined : lstatSync(path, { throwIfNoEntry: false })
  const owner = replaced?.isFile() ? replaced : ownerOf === undefined ? undefined : statSync(ownerOf)
  if (!owner || (owner.uid === 0 && owner.gid === 0)) return
  fchownSync(descriptor, owner.uid, owner.gid)
  // Readable by its group and by nobody else: that is how a service is given access to a key that root owns.
  if (owner.isFile() && (owner.mode & 0o047) === 0o040) fchmodSync(descriptor, 0o640)
}

/** Writes files that belong together. All are written out before the first takes its place. */
export function writeFiles(files: readonly OutputFile[], options: CommitOptions = {}): void {
  const staged = new Map<string, StagedFile>()
  const created: string[] = []
  try {
    for (const { path, data, ...access } of files) {
      const file = stageFile(path, access)
      staged.set(path, file)
      file.write(data)
    }
    for (const [path, file] of staged) {
      file.commit(options)
      if (!options.overwrite) created.push(path)
    }
  } catch (error) {
    created.forEach(remove)
    throw error
  } finally {
    for (const file of staged.values()) file.discard()
  }
}

/** Stages a file's successor. Links to it, its mode and its owner stay, so its readers keep their access. */
function stageUpdate(path: string, mode?: number): StagedFile {
  const target = realpathSync.native(path)
  const before = statSync(target)
  if (!before.isFile()) {
    throw new XttpsError('FILE_ERROR', `Cannot update ${printable(path)} in place: it is not a regular file.`)
  }
  const file = stageFile(target, { secret: true, mode: mode ?? before.mode & 0o777 })
  try {
    const { uid, gid } = statSync(file.temporaryPath)
    if (uid !== before.uid || gid !== before.gid) chownSync(file.temporaryPath, before.uid, before.gid)
    return file
  } catch (error) {
    file.discard()
    throw error
  }
}

/** Replaces a file's content in one rename. */
export function updateFile(path: string, data: string | Uint8Array, mode?: number): void {
  const file = writing(path, () => stageUpdate(path, mode))
  try {
    file.write(data)
    file.commit({ overwrite: true })
  } finally {
    file.discard()
  }
}

/** Gives a file the mode, if one is asked for. */
export function setMode(path: string, mode: number | undefined): void {
  if (mode !== undefined) writing(path, () => chmodSync(path, mode))
}

/** Creates a file, or updates it in place. */
export function saveFile(path: string, data: string | Uint8Array): void {
  if (existsSync(path)) updateFile(path, data)
  else writeFiles([{ path, data }])
}

/** `saveFile` off the event loop, for the holder of the file's lock. */
export async function saveFileAsync(path: string, data: Uint8Array): Promise<void> {
  // A link that leads nowhere is an error, and is not replaced.
  const file = writing(path, () => (lstatSync(path, { throwIfNoEntry: false }) ? stageUpdate(path) : stageFile(path)))
  const forget = removeOnExit(file.temporaryPath)
  try {
    await file.replaceWith(data)
  } catch (error) {
    throw fileError('write', path, error)
  } finally {
    forget()
    file.discard()
  }
}

/** Unlike a rename, a link fails where the name is taken, so of two racing writers only one wins. */
function moveToFreeName(from: string, to: string): void {
  try {
    linkSync(from, to)
  } catch (error) {
    if (systemCode(error) === 'EEXIST') throw error
    // FAT and some network mounts have no hard links: claim the name, then fill it.
    closeSync(openSync(to, 'wx', 0o600))
    renameSync(from, to)
  }
  remove(from)
}

/** Makes a new name survive a power cut. */
function syncDirectory(directory: string): void {
  let descriptor: number | undefined
  try {
    descriptor = openSync(directory, 'r')
    fsyncSync(descriptor)
  } catch (error) {
    unlessUnsupported(error)
  } finally {
    if (descriptor !== undefined) closeSync(descriptor)
  }
}

function syncDirectoryAsync(directory: string): Promise<void> {
  return openFile(directory, 'r')
    .then((handle) => handle.sync().finally(() => handle.close()))
    .catch(unlessUnsupported)
}

/** Windows and some mounts cannot open or sync a directory. */
function unlessUnsupported(error: unknown): void {
  if (!['EACCES', 'EPERM', 'EISDIR', 'EINVAL', 'ENOTSUP'].includes(systemCode(error) ?? '')) throw error
}

function remove(path: string): void {
  try {
    unlinkSync(path)
  } catch {
    // Clearing up must not hide the error that made it necessary.
  }
}

function writing<T>(path: string, action: () => T): T {
  try {
    return action()
  } catch (error) {
    throw systemCode(error) === 'EEXIST' ? alreadyExists(path) : fileError('write', path, error)
  }
}
