export const STYLE = `
:root { color-scheme: light dark; --page: #f4f6f8; --card: #fff; --ink: #1b2430; --faint: #5d6875; --rule: #e1e6eb;
  --accent: #2563d9; --good: #14793f; --warn: #a05a00; --bad: #c62828 }
@media (prefers-color-scheme: dark) { :root { --page: #0e1217; --card: #171d25; --ink: #e6eaee; --faint: #98a3af;
  --rule: #29323d; --accent: #6ca6ff; --good: #56d08a; --warn: #f0b350; --bad: #ff8a80 } }
* { box-sizing: border-box }
body { max-width: 76rem; margin: 0 auto; padding: 1.25rem; background: var(--page); color: var(--ink);
  font: 14px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums; overflow-wrap: anywhere }
h1, h2, p, dl, dd { margin: 0 }
h1 { font-size: 1.4rem }
h2 { margin-right: auto; font-size: 1rem }
code, dd { font: 12px/1.6 ui-monospace, monospace }
small, dt, th, header, .empty, .figures { color: var(--faint) }
h1, summary, td, dd { unicode-bidi: isolate }
.good { --tone: var(--good) } .warn { --tone: var(--warn) } .bad, #notice { --tone: var(--bad) }
main > div { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 1rem }
main > div > * { grid-column: 1 / -1 }
@media (min-width: 56rem) { main > div > .half { grid-column: auto } }
header, .bar { display: flex; flex-wrap: wrap; align-items: center; gap: .4rem .75rem }
header h1 { margin-right: auto; color: var(--ink) }
.product { padding: .15rem .5rem; border-radius: 6px; background: var(--accent); color: var(--card); font-weight: 700 }
.notices { display: grid; gap: .5rem }
.notices:empty, #notice:empty { display: none }
.notices p, #notice { padding: .55rem .9rem; border-left: 4px solid var(--tone); border-radius: 6px;
  background: color-mix(in srgb, var(--tone) 12%, var(--card)) }
#notice { position: sticky; top: .5rem; z-index: 1; margin-bottom: 1rem }
#notice:not(:empty) + main { opacity: .5; filter: grayscale(1) }
section, .figures div { padding: .8rem 1rem; border: 1px solid var(--rule); border-radius: 10px; background: var(--card) }
.figures { display: grid; grid-template-columns: repeat(auto-fit, minmax(9rem, 1fr)); gap: 1rem }
.figures b { display: block; color: var(--tone, var(--ink)); font-size: 1.6rem; line-height: 1.25 }
.bar { margin-bottom: .5rem; gap: .4rem }
.bar.end { justify-content: end; margin: .5rem 0 0 }
.bar:empty { display: none }
input, button { padding: .25rem .7rem; border: 1px solid var(--rule); border-radius: 6px; background: none;
  color: inherit; font: inherit }
input { width: 21rem; max-width: 100% }
button, summary { cursor: pointer }
button:hover, .chosen { border-color: var(--accent); color: var(--accent) }
.scroll { overflow-x: auto }
table { width: 100%; border-collapse: collapse }
th { font-size: 12px; font-weight: 500; text-align: left; white-space: nowrap }
th, td { padding: .35rem 1rem .35rem 0; vertical-align: top }
th:last-child, td:last-child { padding-right: 0 }
td { min-width: 4.5rem; max-width: 34rem; overflow: hidden; border-top: 1px solid var(--rule) }
td:first-child { min-width: 9rem }
summary, td b { font-weight: 600 }
summary::marker { color: var(--faint); font-size: 10px }
dl { display: grid; grid-template-columns: max-content minmax(12rem, 1fr); gap: 0 .75rem; padding: .3rem 0; font-size: 12px }
.empty { padding: 1rem 0; text-align: center }
.time, .badge { white-space: nowrap }
.badge { margin-right: .25rem; padding: .1rem .5rem; border-radius: 1rem; color: var(--tone, var(--faint));
  background: color-mix(in srgb, var(--tone, var(--faint)) 12%, transparent); font-size: 12px; font-weight: 500 }
.branch { padding-left: calc(var(--size) * 1rem) }
.life { width: 6rem; height: 4px; margin-top: .2rem; border-radius: 2px;
  background: linear-gradient(90deg, var(--tone) calc(var(--size) * 100%), var(--rule) 0) }
.chart { display: flex; gap: 2px; height: 5.5rem; border-bottom: 1px solid var(--faint) }
.chart button { flex: 1; min-width: 0; padding: 0; border: 0; border-radius: 0;
  background: linear-gradient(0deg, var(--tone, var(--accent)) calc(var(--size) * 100%), transparent 0) }
.chart button:hover, .chart .chosen { background-color: var(--rule) }
.axis { display: flex; justify-content: space-between; margin-bottom: .4rem }
@media (max-width: 56rem) {
  body { padding: .75rem }
  .figures { gap: .5rem }
  .figures b { font-size: 1.25rem }
  tr { display: flex; flex-wrap: wrap; gap: .15rem 1rem; padding: .45rem 0; border-top: 1px solid var(--rule) }
  table, td { display: block }
  tr:first-child, td:empty { display: none }
  td, td:first-child { min-width: 0; max-width: 100%; padding: 0; border: 0 }
  td:first-child { flex-basis: 100% }
  td + td::before { content: attr(data-label); margin-right: .35rem; color: var(--faint); font-size: 12px }
  td > div:not(.branch) { display: inline-block; vertical-align: top }
  dl { grid-template-columns: max-content minmax(0, 1fr) }
}
`
