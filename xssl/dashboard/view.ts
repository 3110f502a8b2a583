// What a page shows, as a tree that its script turns into elements. No HTML is ever made of it, so text stays text.
import { formatTime } from '../certificate/time.ts'
import { printable } from '../json/text.ts'

type Attribute =
  | ('class' | 'id' | 'title' | 'name' | 'value' | 'type' | 'placeholder' | 'size')
  | ('aria-label' | 'aria-pressed' | 'tabindex' | 'data-label')
/** None of them can load, link or run anything. `size` becomes the style's `--size`. */
export type Attributes = Partial<Record<Attribute, string>>
type Tag =
  | ('div' | 'span' | 'p' | 'b' | 'small' | 'code' | 'h1' | 'h2' | 'header' | 'section' | 'button' | 'input')
  | ('table' | 'tr' | 'th' | 'td' | 'details' | 'summary' | 'dl' | 'dt' | 'dd')
export type Part = string | readonly [Tag, Attributes, ...Part[]]
export type Tone = 'good' | 'warn' | 'bad' | 'plain'
export type Figure = [label: string, value: Part, tone?: Tone]

export interface View {
  title: string
  /** Milliseconds until the page asks again. */
  refresh: number
  body: Part
}

const MAX_TEXT = 1000
/** Whole characters that `h` does not cut, though each may take two places. */
const UNCUT = /.{1,500}/gsu
const ITEMS_IN_CELL = 3

/** An element, with its class after a dot. Text is cut to a length, and its invisible characters are spelled out. */
export function h(name: Tag | `${Tag}.${string}` | [Tag, Attributes], ...children: (Part | undefined)[]): Part {
  const [tag, kind] = typeof name === 'string' ? name.split('.') : name
  const shown = (child: Part = ''): Part =>
    typeof child === 'string' ? printable(child.length > MAX_TEXT ? `${child.slice(0, MAX_TEXT)}…` : child) : child
  return [tag as Tag, typeof kind === 'string' ? { class: kind } : (kind ?? {}), ...children.map(shown)]
}

export function count(amount: number): string {
  return amount.toLocaleString('en')
}

const UNITS = { year: 31_536_000_000, day: 86_400_000, hour: 3_600_000, minute: 60_000 }

/** A span in its largest fitting unit: `3 hours`. */
export function span(milliseconds: number): string {
  const [unit, size] = Object.entries(UNITS).find(([, size]) => milliseconds >= 2 * size) ?? ['second', 1000]
  const amount = Math.max(0, Math.round(milliseconds / size))
  return `${amount} ${unit}${amount === 1 ? '' : 's'}`
}

export function moment(time: number, now: number): Part {
  const distance = time > now ? `in ${span(time - now)}` : `${span(now - time)} ago`
  return h(['span', { class: 'time', title: formatTime(time) }], distance)
}

export function badge(tone: Tone, text: string): Part {
  return h(`span.badge ${tone}`, text)
}

export function banner(product: string, name: string, ...facts: (Part | undefined)[]): Part {
  return h('header', h('span.product', product), h('h1', name), ...facts)
}

export function notices(tone: Tone, messages: readonly string[]): Part {
  return h('div.notices', ...messages.map((message) => h(`p.${tone}`, message)))
}

export function figures(...all: Figure[]): Part {
  return h('div.figures', ...all.map(([label, value, tone = 'plain']) => h(`div.${tone}`, h('b', value), label)))
}

export function card(width: 'whole' | 'half', title: string, tools: Part[], ...content: Part[]): Part {
  return h(`section.${width}`, h('div.bar', h('h2', title), ...tools), ...content)
}

export function table(headings: readonly string[], rows: readonly Part[][], ifEmpty: string): Part {
  if (rows.length === 0) return h('p.empty', ifEmpty)
  const head = h('tr', ...headings.map((heading) => h('th', heading)))
  // On a narrow screen the head is hidden, and each cell shows its own label.
  const cellOf = (cell: Part, column: number): Part => h(['td', { 'data-label': headings[column] ?? '' }], cell)
  return h('div.scroll', h('table', head, ...rows.map((row) => h('tr', ...row.map(cellOf)))))
}

/** The start of a list, for a cell whose row opens to all of it. */
export function firstOf(items: readonly string[]): string {
  const rest = items.length - ITEMS_IN_CELL
  return items.slice(0, ITEMS_IN_CELL).join(', ') + (rest > 0 ? ` and ${count(rest)} more` : '')
}

/** A name that opens to labelled values, which are shown whole. By its `id` it stays open when its row moves. */
export function disclosure(
  id: string,
  name: string,
  fields: Record<string, string | readonly string[] | undefined>,
): Part {
  const pairs = Object.entries(fields).flatMap(([label, value]) => {
    const lines = [value || []].flat().map((line) => h('div', ...(line.match(UNCUT) ?? [])))
    return lines.length > 0 ? [h('dt', label), h('dd', ...lines)] : []
  })
  return h(['details', { id }], h('summary', name), h('dl', ...pairs))
}

/** What is typed comes back as `q` in the query. */
export function searchBox(placeholder: string): Part {
  return h(['input', { type: 'search', name: 'q', placeholder, 'aria-label': 'Search' }])
}

/** A click sets `name` in the query. */
export function button(name: string, value: string, label: string, chosen?: boolean): Part {
  const state = chosen === undefined ? {} : { class: chosen ? 'chosen' : '', 'aria-pressed': String(chosen) }
  return h(['button', { name, value, ...state }], label)
}
