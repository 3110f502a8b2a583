import { fstatSync, writeSync } from 'node:fs'
import { systemCode } from '../files/read.ts'
import { printable } from '../json/text.ts'

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const

/** Styles travel beside the text and not in it, so that all text can be escaped on its way out. */
export type Text = string | { text: string; style: keyof typeof STYLES }
type Descriptor = 1 | 2

export function styled(style: keyof typeof STYLES, text: string): Text {
  return { style, text }
}

/** The characters that a part shows. */
export function plain(part: Text): string {
  return printable(textOf(part))
}

/** Not yet escaped. */
export function textOf(part: Text): string {
  return typeof part === 'string' ? part : part.text
}

/** One line of results, on standard output. */
export function print(...parts: Text[]): void {
  writeLines(1, [parts])
}

export function printLines(lines: readonly (readonly Text[])[]): void {
  writeLines(1, lines)
}

/** One line that is not a result, on standard error. */
export function note(...parts: Text[]): void {
  writeLines(2, [parts])
}

export function warn(text: string): void {
  note(styled('yellow', 'warning: '), text)
}

function toJson(value: unknown, compact: boolean): string {
  // JSON escapes only the C0 controls, and terminals obey others too.
  return JSON.stringify(value, undefined, compact ? undefined : 2).replace(
    /[\u007f-\u009f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

export function printJson(value: unknown, { compact = false }: { compact?: boolean } = {}): void {
  write(1, `${toJson(value, compact)}\n`)
}

/** Prints what `printJson` would for all the pages as one array, and holds one page at a time. */
export async function printJsonArray(pages: AsyncIterable<readonly unknown[]>): Promise<void> {
  let empty = true
  for await (const page of pages) {
    if (page.length === 0) continue
    write(1, `${empty ? '[' : ','}${toJson(page, false).slice(1, -2)}`)
    empty = false
    await drained()
  }
  write(1, empty ? '[]\n' : '\n]\n')
}

/** Waits for a slow reader of standard output, so that what it has not read does not pile up in memory. */
export async function drained(): Promise<void> {
  const stream = streams.get(1)
  if (stream?.writableNeedDrain) await new Promise((resolve) => stream.write('', resolve))
}

/** Standard output without escaping, for text that holds nothing of a peer's. */
export function printRaw(text: string): void {
  write(1, text)
}

export function isTerminal(descriptor: Descriptor): boolean {
  return isDevice(descriptor) && streamOf(descriptor).isTTY === true
}

function writeLines(descriptor: Descriptor, lines: readonly (readonly Text[])[]): void {
  const colour = isTerminal(descriptor) && !process.env.NO_COLOR && process.env.TERM !== 'dumb'
  const paint = (part: Text): string =>
    typeof part === 'string' ? plain(part) : `\x1b[${STYLES[part.style]}m${plain(part)}\x1b[0m`
  const show = (parts: readonly Text[]): string =>
    colour ? parts.map(paint).join('') : plain(parts.map(textOf).join(''))
  write(descriptor, lines.map((parts) => `${show(parts)}\n`).join(''))
}

const devices = new Map<Descriptor, boolean>()
const streams = new Map<Descriptor, NodeJS.WriteStream>()

let diversion: ((descriptor: Descriptor, text: string) => void) | undefined

/** Hands all further output to a function. */
export function divertOutput(to: typeof diversion): void {
  // Opening Node's stream for a pipe makes a write to it fail where it would block.
  streamOf(1)
  streamOf(2)
  diversion = to
}

function isDevice(descriptor: Descriptor): boolean {
  if (!devices.has(descriptor)) devices.set(descriptor, fstatSync(descriptor).isCharacterDevice())
  return devices.get(descriptor) === true
}

function streamOf(descriptor: Descriptor): NodeJS.WriteStream {
  let stream = streams.get(descriptor)
  if (!stream) {
    stream = (descriptor === 1 ? process.stdout : process.stderr).on('error', ignoreClosedPipe)
    streams.set(descriptor, stream)
  }
  return stream
}

function write(descriptor: Descriptor, text: string): void {
  if (diversion) diversion(descriptor, text)
  else writeNow(descriptor, text)
}

/**
 * Pipes and files are written directly, because setting up Node's streams takes a tenth of a short command's time.
 * Once a stream is in use it takes everything, which keeps the order.
 */
function writeNow(descriptor: Descriptor, text: string): void {
  let rest = Buffer.from(text)
  try {
    if (!isDevice(descriptor) && !streams.has(descriptor)) {
      while (rest.length > 0) rest = rest.subarray(writeSync(descriptor, rest))
      return
    }
  } catch (error) {
    if (systemCode(error) !== 'EAGAIN') {
      ignoreClosedPipe(error)
      return
    }
  }
  streamOf(descriptor).write(rest)
}

/** A reader that has seen enough, such as `head`, is no failure. */
function ignoreClosedPipe(error: unknown): void {
  if (systemCode(error) !== 'EPIPE') throw error
}
