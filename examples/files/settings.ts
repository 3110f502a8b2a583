// Saved servers, named sets of files and the download folder, in one JSON file.
import { mkdir, readFile, rename, writeFile } from 'node:fs/promises'
import { homedir } from 'node:os'
import { dirname, join } from 'node:path'
import { XttpsError } from 'xttps'
import { parseJson } from 'xttps/xssl'
import { list, object, oneOf, optional, type TypeOf, text } from '../kit/shape.ts'
import { except } from './paths.ts'

const name = text(64)
const path = text(4096)
const settingsShape = object({
  version: oneOf(1),
  /** The first is the default. */
  servers: list(object({ name, url: text(512), identity: optional(path), trust: optional(path) }), 1000),
  sets: list(object({ name, paths: list(path, 10_000) }), 1000),
  downloads: optional(path),
})

export type Settings = TypeOf<typeof settingsShape>

function settingsFile(): string {
  const folder = process.env.XDG_CONFIG_HOME || join(homedir(), '.config')
  return process.env.XTTPS_FILES_CONFIG || join(folder, 'xttps-files.json')
}

export async function loadSettings(): Promise<Settings> {
  const file = settingsFile()
  try {
    const bytes = await readFile(file).catch(except('ENOENT'))
    return bytes
      ? settingsShape(parseJson(bytes), 'settings')
      : { version: 1, servers: [], sets: [], downloads: undefined }
  } catch (error) {
    throw new XttpsError('MALFORMED', `Correct or remove ${file}. ${(error as Error).message}`)
  }
}

export async function changeSettings(change: (settings: Settings) => void): Promise<void> {
  const settings = await loadSettings()
  change(settings)
  const json = `${JSON.stringify(settings, null, 2)}\n`
  // Nothing is saved that could not be loaded again.
  settingsShape(parseJson(Buffer.from(json)), 'settings')
  const file = settingsFile()
  await mkdir(dirname(file), { recursive: true })
  await writeFile(`${file}.${process.pid}`, json, { flush: true })
  await rename(`${file}.${process.pid}`, file)
}

export function named<T extends { name: string }>(items: T[], wanted: string, kind: 'server' | 'set'): T {
  const item = items.find((candidate) => candidate.name === wanted)
  if (!item) throw new XttpsError('NOT_FOUND', `No ${kind} is saved as "${wanted}". See: files ${kind} list`)
  return item
}
