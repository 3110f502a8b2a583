// Changing a file that may be large, in a process that serves: nothing here waits for the disk on the event loop.
import { type FileHandle, open } from 'node:fs/promises'
import { withLock } from './lock.ts'
import { fileError, systemCode, tooLarge } from './read.ts'
import { saveFileAsync } from './write.ts'

export async function readIfPresent(path: string, limit: number): Promise<Uint8Array | undefined> {
  let file: FileHandle | undefined
  try {
    file = await open(path, 'r')
    const { size } = await file.stat()
    if (size > limit) throw tooLarge(path, limit)
    const bytes = new Uint8Array(size)
    for (let length = 0; ; ) {
      const { bytesRead } = await file.read(bytes, length, size - length)
      length += bytesRead
      if (bytesRead === 0 || length === size) return bytes.subarray(0, length)
    }
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return undefined
    throw fileError('read', path, error)
  } finally {
    await file?.close()
  }
}

/** Replaces the file, under its lock, by what `change` makes of it. If that is undefined, the file stays. */
export function updateLargeFile(
  path: string,
  limit: number,
  change: (stored: Uint8Array | undefined) => Promise<Uint8Array | undefined>,
): Promise<void> {
  return withLock(path, async () => {
    const changed = await change(await readIfPresent(path, limit))
    if (changed) await saveFileAsync(path, changed)
  })
}
