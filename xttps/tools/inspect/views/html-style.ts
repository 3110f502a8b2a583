/** The diagram's style. Each row draws its own stretch of both lifelines, so the page needs no layout pass of ours. */
export const STYLE = `
:root { color-scheme: light dark; --page: #fff; --ink: #1f2328; --faint: #59636e; --rule: #c8cfd6; --panel: #f3f5f7;
  --handshake: #7c3aed; --data: #0b62c4; --problem: #9a5b00; --refusal: #c62828; --refused: #fdeceb;
  --columns: 9rem minmax(0, 1fr) 5rem }
@media (prefers-color-scheme: dark) { :root { --page: #0f1318; --ink: #e6eaee; --faint: #9aa4af; --rule: #444d57;
  --panel: #1b2129; --handshake: #c4a5ff; --data: #6cb2ff; --problem: #f0b849; --refusal: #ff8a80; --refused: #34191a } }
@media (max-width: 40rem) { :root { --columns: 5.2rem minmax(0, 1fr) 4rem } }
body { display: flex; flex-direction: column; max-width: 64rem; margin: 0 auto; padding: 1rem 1rem 3rem;
  background: var(--page); color: var(--ink); font: 14px/1.45 system-ui, sans-serif; overflow-wrap: anywhere }
header { order: -1; margin-bottom: .5rem }
h1 { font-size: 1.35rem; margin: .5rem 0 }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1rem; margin: 0 }
dt, header p, .when, .size, h2 { color: var(--faint) }
dd { margin: 0 }
header p { margin: .4rem 0 0 }
.actors, summary { display: grid; grid-template-columns: var(--columns) }
.actors { position: sticky; top: 0; z-index: 1; padding: .5rem 0; background: var(--page) }
.actors div { display: flex; justify-content: space-between; margin: 0 -2.5rem }
.actors b { box-sizing: border-box; width: 5rem; padding: .3rem; text-align: center; border: 1px solid var(--rule);
  border-radius: 6px; background: var(--panel) }
section { margin-bottom: 1.2rem }
h2 { margin: 0; font-size: 13px; font-weight: 400 }
section h2 { display: flex; flex-wrap: wrap; gap: 0 1rem; padding: .35rem .6rem; border-radius: 6px; background: var(--panel) }
h2 b, aside h2, aside dt { color: var(--ink); font-weight: 600 }
h2 strong { margin-left: auto; color: var(--refusal) }
aside { margin-top: .7rem; padding: .5rem .7rem; border: 1px solid var(--rule); border-radius: 6px; font-size: 13px }
aside dd { color: var(--faint) }
abbr { text-decoration: none; cursor: help }
header b { color: var(--tone) }
details { --tone: var(--faint) }
.handshake { --tone: var(--handshake) }
.data { --tone: var(--data) }
.problem { --tone: var(--problem) }
.refusal { --tone: var(--refusal) }
details.refusal { background: var(--refused) }
summary { cursor: pointer; list-style: none }
summary::-webkit-details-marker { display: none }
summary:hover { background: var(--panel) }
.when, .size { align-self: end; padding: 0 .4rem; font: 12px/1.4 ui-monospace, monospace; white-space: pre-wrap }
.when { text-align: right }
.lane { padding: .35rem 0 .5rem; border: solid var(--rule); border-width: 0 2px }
.arrow { position: relative; display: block; padding: 0 1rem .1rem; border-bottom: 2px solid var(--tone) }
.arrow b, .arrow em { color: var(--tone) }
.arrow em { display: block; font-style: normal }
.arrow::after { content: ''; position: absolute; bottom: -7px; border: solid transparent; border-width: 6px 0 }
.client .arrow::after { right: -1px; border-left: 11px solid var(--tone) }
.server .arrow::after { left: -1px; border-right: 11px solid var(--tone) }
.server .arrow { text-align: right }
.unknown .arrow { text-align: center; border-bottom-style: dotted }
pre { margin: 0; padding: .6rem; overflow-x: auto; background: var(--panel); font: 12px/1.4 ui-monospace, monospace }
`
