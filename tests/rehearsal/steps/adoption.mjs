// docs/guides/adoption.md
const RULES = [
  { name: 'callers', who: { role: 'caller' }, allow: ['GET /orders/:id', 'POST /orders', 'GET /stream'] },
  { name: 'contractors', who: { role: 'contractor' }, allow: ['* /*'] },
]
export const OPEN = { mode: 'report', plain: ['* /*'] }
const REPORT = { mode: 'report', plain: ['GET /health'], rules: RULES }
const ENFORCE = { ...REPORT, mode: 'enforce' }

export async function adoption({ fleet, random, rest, ban }) {
  const undone = random.pick(['a caller', 'closing', 'enforcing'])
  async function change(access, who) {
    const lift = await ban(who, () => fleet.setAccess(access))
    await rest(2500)
    return lift
  }
  async function changeWithDoubts(name, access, who) {
    const before = fleet.access
    const lift = await change(access, who)
    if (undone !== name) return
    await lift(() => fleet.setAccess(before))
    await rest(2500)
    await change(access, who)
  }

  const movers = random.shuffled(fleet.callers.filter(({ carrier }) => carrier !== 'plain'))
  for (const caller of movers) await fleet.deployCaller(caller).then(() => rest(0))
  if (undone === 'a caller') {
    for (const carrier of ['plain', movers[0].carrier])
      await fleet.deployCaller(movers[0], carrier).then(() => rest(1000))
  }
  await changeWithDoubts('closing', REPORT, 'straggler')
  await changeWithDoubts('enforcing', ENFORCE, 'visitor')
}
