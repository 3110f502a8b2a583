import { constants } from 'node:fs'
import { type FileHandle, open } from 'node:fs/promises'
import { XttpsError } from 'xttps'
import { createDigest, type Digest } from 'xttps/crypto'

const CHUNK = 256 * 1024

/** Should a link or a pipe have taken the file's place since it was looked at, this neither follows nor hangs. */
export function openPlain(location: string, flags: number = constants.O_RDONLY): Promise<FileHandle> {
  return open(location, flags | constants.O_NOFOLLOW | constants.O_NONBLOCK)
}

/** Every chunk is a view of one buffer, good until the next is asked for. */
export async function* chunksOf(file: FileHandle, start: number, end: number): AsyncGenerator<Uint8Array> {
  const buffer = new Uint8Array(Math.min(CHUNK, end - start))
  for (let position = start; position < end; ) {
    const { bytesRead } = await file.read(buffer, 0, Math.min(CHUNK, end - position), position)
    if (bytesRead === 0) throw new XttpsError('FILE_ERROR', 'A file shrank while it was being read. Try again.')
    yield buffer.subarray(0, bytesRead)
    position += bytesRead
  }
}

/** A digest covers the whole file, so a resumed transfer also proves the part that was already there. */
export async function digestStart(file: FileHandle, length: number): Promise<Digest> {
  const hash = createDigest('blake3')
  for await (const chunk of chunksOf(file, 0, length)) hash.update(chunk)
  return hash
}
