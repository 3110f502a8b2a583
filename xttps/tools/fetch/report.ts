// What -i, -v and -w show.
import { isUtf8 } from 'node:buffer'
import { STATUS_CODES } from 'node:http'
import { fingerprint } from '../../../xssl/certificate/certificate.ts'
import { printable } from '../../../xssl/json/text.ts'
import { note, styled } from '../../../xssl/terminal/output.ts'
import { usageError } from '../../../xssl/terminal/run.ts'
import type { ClientSession } from '../../client/client-session.ts'
import type { HandshakeStep } from '../../client/options.ts'
import { type HeaderList, toHeaderList } from '../../protocol/wire/heads.ts'
import type { Plan } from './request.ts'

const VARIABLES = [
  ...['http_code', 'response_code', 'content_type', 'url_effective', 'num_redirects'],
  ...['size_download', 'time_total'],
] as const

export type Figures = Record<(typeof VARIABLES)[number], string | number>

const STEPS: Record<HandshakeStep['step'], (step: HandshakeStep) => string> = {
  connect: ({ origin }) => `dialled ${origin}`,
  HPW: ({ size }) => `sent the offer and a key share, ${size} bytes`,
  HPR: ({ size }) => `got the challenge, ${size} bytes`,
  work: ({ size }) => `solved a proof of work of ${size} bits`,
  HSK: ({ size }) => `sent the proof and a key share, ${size} bytes`,
  HSR: ({ size }) => `got the server's key share and chain, ${size} bytes`,
  verify: () => "checked the server's chain, signature and revocation",
  HSF: ({ size }) => `sent this side's chain and signature, ${size} bytes`,
  verdict: ({ size }) => `got the server's decision, ${size} bytes`,
}
const ESCAPES: Readonly<Record<string, string>> = { '\\n': '\n', '\\r': '\r', '\\t': '\t', '\\\\': '\\', '%%': '%' }

/** A header holds bytes, which are nearly always UTF-8. */
function readable(value: string): string {
  const bytes = Buffer.from(value, 'latin1')
  return printable(isUtf8(bytes) ? bytes.toString() : value)
}

function headerLines(headers: HeaderList): string[] {
  return headers.flatMap((name, at) => (at % 2 === 0 ? `${name}: ${readable(headers[at + 1] ?? '')}` : []))
}

export function statusOf({ status, statusText }: Response): string {
  return `${status} ${readable(statusText) || (STATUS_CODES[status] ?? '')}`.trimEnd()
}

/** The status line names HTTP/1.1, so that whatever parses curl's output parses this. */
export function headLines(response: Response): string[] {
  return [`HTTP/1.1 ${statusOf(response)}`, ...headerLines(toHeaderList(response.headers)), '']
}

function show(mark: string, lines: readonly string[]): void {
  for (const line of lines) note(styled('dim', `${mark} `), line)
}

export function stepReporter(): (step: HandshakeStep) => void {
  let previous = 0
  return (step) => {
    const took = step.elapsed - (step.step === 'connect' ? 0 : previous)
    previous = step.elapsed
    const times = `${step.elapsed.toFixed(1).padStart(7)} ms ${`+${took.toFixed(1)}`.padStart(8)}`
    show('*', [`${times}  ${step.step.padEnd(7)}  ${STEPS[step.step](step)}`])
  }
}

export function showSession({ id, carrier, cipher, peer }: ClientSession, group: string): void {
  const path = peer.chain.includes(peer.root) ? peer.chain : [...peer.chain, peer.root]
  const claims = Object.entries({ names: [...peer.dns, ...peer.ip], roles: peer.roles })
  show('*', [`Session ${id} over ${carrier}, with ${group} and ${cipher}`, "The server's chain:"])
  for (const [depth, certificate] of path.entries()) {
    const { subject, issuer, public_key, serial, valid_from, valid_to } = certificate
    show('*', [
      `  ${depth} ${subject}${depth === path.length - 1 ? ' (trusted)' : `, issued by ${issuer}`}`,
      ...claims.flatMap(([name, list]) => (depth === 0 && list.length > 0 ? `    ${name} ${list.join(', ')}` : [])),
      `    ${public_key.algorithm}, serial ${serial}, valid from ${valid_from} to ${valid_to}`,
      `    fingerprint ${fingerprint(certificate)}`,
    ])
  }
}

export function showRequest({ method, target, headers }: Plan): void {
  show('>', [`${method} ${target.path}`, ...headerLines(headers), ''])
}

export function showResponse(response: Response): void {
  show('<', headLines(response))
}

/** Checks the format of -w before the request is made, and gives the function that fills it in. */
export function compileFormat(format: string): (figures: Figures) => string {
  const pattern = /\\[nrt\\]|%%|%\{(\w*)\}/g
  for (const [, name] of format.matchAll(pattern)) {
    if (name === undefined || VARIABLES.some((known) => known === name)) continue
    throw usageError(`--write-out does not know %{${name}}. It knows: ${VARIABLES.join(', ')}.`)
  }
  return (figures) =>
    format.replace(pattern, (whole, name: keyof Figures) => ESCAPES[whole] ?? readable(String(figures[name])))
}
