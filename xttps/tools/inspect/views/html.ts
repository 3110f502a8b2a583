import type { View } from '../inspector.ts'
import type { Packet } from '../packet.ts'
import type { Summary } from '../summary.ts'
import { countsOf } from './counts.ts'
import { dumpLines } from './dump.ts'
import { describeFlow, elapsed, infoOf, problemsOf, shown, type Write } from './format.ts'
import { GLOSSARY } from './glossary.ts'
import { STYLE } from './html-style.ts'
import { type Group, SessionGroups } from './sessions.ts'

// The page has no script, and its policy forbids any, and any request, should the escaping ever fail.
const OPENING = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>XTTPS sequence diagram</title>
<style>${STYLE}</style>
<body>
<main>
<div class="actors"><span></span><div><b>Client</b><b>Server</b></div><span></span></div>
`

const LEGEND = `<p><b class="handshake">Handshake</b>, <b class="data">data</b>, <b class="refusal">refusal</b>,
<b class="problem">fault in the capture</b>. Open an arrow to see its headers and bytes.</p>`

/** All text enters the page through here. No attribute comes from the capture. */
function element(name: string, className: string, text: string): string {
  const escaped = text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
  return `<${name}${className && ` class="${className}"`}>${escaped}</${name}>`
}

function isRefusal({ refused, states, status = 0 }: Packet): boolean {
  return refused === true || (states !== undefined && states !== 'method' && (status === 401 || status === 403))
}

function kindOf(packet: Packet): string {
  const { warnings, error, type } = packet
  if (isRefusal(packet)) return 'refusal'
  if (error || warnings.length > 0) return 'problem'
  if (/^(H[PS].|VERDICT)$/.test(type)) return 'handshake'
  return /^(request|response|body|XTTP .*)$/.test(type) ? 'data' : 'control'
}

function detailsOf(packet: Packet): string {
  const { source, session, sequence, stream, headers = [] } = packet
  const place = packet.carrier === 'hex' ? { line: source } : { packet: source, flow: packet.flow.id }
  const facts = Object.entries({ ...place, session, sequence, stream })
  return [
    facts.flatMap(([name, value]) => (value === undefined ? [] : `${name} ${value}`)).join(', '),
    ...headers.map(([name, value]) => `${shown(name)}: ${shown(value)}`),
    ...dumpLines(packet),
  ].join('\n')
}

function nameOf({ type }: Packet): string {
  const [name, meaning] = [element('b', '', type), GLOSSARY.get(type)]
  return meaning ? `<abbr title="${meaning}">${name}</abbr>` : name
}

function row(packet: Packet, start: number | undefined): string {
  const problems = problemsOf(packet).map((problem) => element('em', '', problem))
  return [
    `<details class="${packet.from ?? 'unknown'} ${kindOf(packet)}"><summary>`,
    element('span', 'when', `#${packet.number}  ${elapsed(packet.time, start)}`),
    `<span class="lane"><span class="arrow">${nameOf(packet)} ${element('span', '', infoOf(packet))}`,
    `${problems.join('')}</span></span>`,
    element('span', 'size', `${packet.length} B`),
    `</summary>${element('pre', '', detailsOf(packet))}</details>\n`,
  ].join('')
}

function section({ session, rows }: Group): string {
  const flows = new Set(rows.map(({ flow, carrier }) => `${describeFlow(flow)}, ${carrier}`))
  const [first = ''] = flows
  const refusals = rows.filter(({ refused }) => refused).length
  return [
    `<section><h2>${element('b', '', session === undefined ? 'No session' : `Session ${shown(session)}`)}`,
    element('span', '', flows.size > 1 ? `${first}, and ${flows.size - 1} more` : first),
    refusals > 0 ? element('strong', '', `${refusals} refusal(s)`) : '',
    `</h2>\n${rows.map(({ html }) => html).join('')}</section>\n`,
  ].join('')
}

function definitions(terms: readonly (readonly [string, string])[]): string {
  return `<dl>${terms.map(([term, text]) => element('dt', '', term) + element('dd', '', text)).join('')}</dl>`
}

function header(summary: Summary): string {
  const seen = summary.types.toJSON()
  const names = definitions([...GLOSSARY].filter(([type]) => type in seen))
  return [
    `<header><h1>XTTPS sequence diagram</h1>${definitions(countsOf(summary))}`,
    ...summary.notes.map((note) => element('p', '', shown(note))),
    summary.shown > 0 ? `<aside><h2>What the names mean</h2>${names}</aside>${LEGEND}` : '',
    '</header>\n',
  ].join('')
}

/** A sequence diagram in one file, by session. The counts come last in the file, and the style moves them to the top. */
export function htmlView(write: Write): View {
  const groups = new SessionGroups((group) => write(section(group)))
  let start: number | undefined
  write(OPENING)
  return {
    packet: (packet) => {
      const { number, flow, carrier } = packet
      start ??= packet.time
      groups.add(packet, { number, flow, carrier, refused: isRefusal(packet), html: row(packet, start) })
    },
    finish: (summary) => {
      groups.flush()
      write(`</main>\n${header(summary)}`)
    },
  }
}
