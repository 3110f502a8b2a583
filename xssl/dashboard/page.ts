// The one page. It is the same for every reader and holds no data: its script fetches a `View`, and keeps it current.
import { utf8 } from '../../crypto-core/bytes.ts'
import { sha256 } from '../../crypto-core/digest.ts'
import { once } from '../../crypto-core/once.ts'
import { STYLE } from './style.ts'

const SCRIPT = `
const [main, notice] = ['main', '#notice'].map((selector) => document.querySelector(selector))
const base = location.pathname.replace(/\\/?$/, '/')
const query = new URLSearchParams(sessionStorage.getItem(base + '?') ?? '')
const REFUSED = 'Open this page by the link that was printed, which ends in #token=… ' +
  'Each start prints a new link, unless it is given a token.'
let shown = '', timer, loading, again

function build(part) {
  if (typeof part === 'string') return new Text(part)
  const [tag, { size, ...attributes }, ...children] = part
  const element = document.createElement(tag)
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value)
  if (size) element.style.setProperty('--size', size)
  if (tag === 'input') element.value = query.get(element.name) ?? ''
  element.append(...children.map(build))
  return element
}

// Leaves alone what has not changed, so that the caret and the selection stay.
function patch(node, old, part) {
  const shape = (each) => JSON.stringify(typeof each === 'string' ? each : each.slice(0, 2))
  if (shape(old) !== shape(part)) return node.replaceWith(build(part))
  if (typeof part === 'string') return
  const nodes = [...node.childNodes]
  for (const surplus of nodes.slice(part.length - 2)) surplus.remove()
  part.slice(2).forEach((child, at) => (nodes[at] ? patch(nodes[at], old[at + 2], child) : node.append(build(child))))
}

// A row that moves is built anew, and is then opened and focused as it was. So is a button that changes.
function show(body) {
  const open = [...main.querySelectorAll('details[open]')].map(({ id }) => id)
  const focused = document.activeElement
  const [row, label] = [focused.closest('details')?.id, focused.textContent]
  patch(main.firstChild, shown, body)
  shown = body
  for (const id of open) document.getElementById(id)?.setAttribute('open', '')
  if (focused.isConnected) return
  const button = [...main.querySelectorAll('button')].find(({ textContent }) => label && textContent === label)
  const successor = row ? document.getElementById(row)?.firstChild : button
  successor?.focus({ preventScroll: true })
}

async function load() {
  clearTimeout(timer)
  again = loading
  if (loading || document.hidden) return
  loading = true
  let refresh = 3000
  try {
    const headers = { authorization: 'Bearer ' + (sessionStorage.getItem(base) ?? '') }
    const response = await fetch(location.origin + base + 'view?' + query, { headers, redirect: 'error' })
    if (response.status === 401 || response.status === 403) {
      show('')
      document.title = 'XTTPS'
    }
    if (response.status === 401) throw new Error(REFUSED)
    if (!response.ok) throw new Error(await response.text())
    const view = await response.json()
    show(view.body)
    refresh = view.refresh
    document.title = view.title
    notice.textContent = ''
  } catch (error) {
    notice.textContent = error instanceof TypeError ? 'The server does not answer. Trying again…' : error.message
  }
  loading = false
  timer = setTimeout(load, again ? 0 : refresh)
}

// A fragment reaches no server and no Referer. It is taken out of the address bar, and lasts as long as the tab.
function start() {
  if (location.hash.startsWith('#token=')) sessionStorage.setItem(base, location.hash.slice(7))
  history.replaceState(null, '', location.origin + location.pathname)
  load()
}

function choose(control) {
  if (!control) return
  query.delete('before')
  query.delete('earlier')
  query.set(control.name, control.value)
  sessionStorage.setItem(base + '?', query)
  load()
}

main.append('')
main.oninput = ({ target }) => choose(target)
main.onclick = ({ target }) => choose(target.closest('button'))
document.onvisibilitychange = load
onhashchange = start
start()
`

export interface Page {
  html: string
  /** Its Content-Security-Policy, under which only this script and this style apply. */
  policy: string
}

function sourceOf(text: string): string {
  return `'sha256-${btoa(String.fromCharCode(...sha256(utf8(text))))}'`
}

export const thePage = /* @__PURE__ */ once(
  (): Page => ({
    html: `<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>XTTPS</title><link rel="icon" href="data:,"><style>${STYLE}</style>
<p id="notice" role="alert"></p><main></main><script type="module">${SCRIPT}</script></html>`,
    policy:
      `default-src 'none'; script-src ${sourceOf(SCRIPT)}; style-src ${sourceOf(STYLE)}; connect-src 'self'; ` +
      "img-src data:; require-trusted-types-for 'script'; trusted-types 'none'",
  }),
)
