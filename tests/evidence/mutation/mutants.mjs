// Finds the checks in a source file, and puts a switch on each. The rules look at syntax alone.
import { parseAst } from 'vitest/node'

const CHECKING_CALL =
  /^(?:this\.#?)?(?:check|require|assert)[A-Z]\w*$|^(?:field|limit)$|\.requireSender$|\.checkSpent$|^(?:reader|payload|outer\.body)\.end$/
const VERIFYING_CALL = /^(?:verify|equalBytes|checkWork)$/
const OBJECTING_CALL = /(?:objection|[jJ]udge|checkEntry|byClock|\.check|checkValidity)$/
const REFUSING_VALUE = /^(?:false|'(?:replayed|unknown|full)'|error|failure|objection|forgery|result\(true\))$/
const FUNCTIONS = ['FunctionDeclaration', 'FunctionExpression', 'ArrowFunctionExpression']

function* walk(node, ancestors = []) {
  yield [node, ancestors]
  for (const child of Object.values(node).flat()) {
    if (typeof child?.type === 'string') yield* walk(child, [node, ...ancestors])
  }
}

const bare = (node) => (node.type === 'ParenthesizedExpression' ? bare(node.expression) : node)

function operands(node, operator) {
  const inner = bare(node)
  return inner.type === 'LogicalExpression' && inner.operator === operator
    ? [...operands(inner.left, operator), ...operands(inner.right, operator)]
    : [node]
}

/** The names of the functions, in all the sources, that exist to make an error. */
export function errorMakers(sources) {
  const declared = /^(?:export )?function (\w+)\([^{]*?\): (?:XttpsError|Check|never) \{/gm
  return new Set([
    'XttpsError',
    ...sources.flatMap((source) => [...source.matchAll(declared)].map((match) => match[1])),
  ])
}

/**
 * Each mutant either forces an expression to the value that lets an input through, or ignores what a call throws.
 * Its name holds no line number, so that the list of explained survivors outlives unrelated edits.
 */
export function findMutants(file, source, makers) {
  const text = (node) => source.slice(node.start, node.end).replace(/\s+/g, ' ')
  const calleeOf = (node) => {
    const call = bare(node).type === 'AwaitExpression' ? bare(node).argument : bare(node)
    return (call.expression ?? call).callee ? text((call.expression ?? call).callee) : ''
  }
  const makesError = (node) => [...walk(node)].some(([part]) => part.callee && makers.has(text(part.callee)))
  const isRefusal = (value) => !!value && (REFUSING_VALUE.test(text(value)) || makesError(value))
  function refuses(statement, orGivesUp = false) {
    if (statement?.type === 'BlockStatement') return statement.body.some((part) => refuses(part, orGivesUp))
    if (statement?.type === 'ExpressionStatement')
      return makesError(statement) || /\.(?:end|fail)\(\w/.test(text(statement))
    if (orGivesUp && /^(?:continue|return(?: undefined| \[\])?)$/.test(text(statement))) return true
    return (
      statement?.type === 'ThrowStatement' || (statement?.type === 'ReturnStatement' && isRefusal(statement.argument))
    )
  }

  const found = new Map()
  for (const [node, ancestors] of walk(parseAst(source, { lang: 'ts' }))) {
    const add = (target, forced) => found.set(`${target.start} ${target.end} ${forced}`, { target, forced })
    const force = (test, value) => {
      for (const operand of operands(test, value ? '&&' : '||')) add(operand, value)
    }
    const within = ancestors.find((ancestor) => FUNCTIONS.includes(ancestor.type))
    const returns = within?.returnType ? text(within.returnType) : ''
    const isResult = ancestors[0]?.type === 'ReturnStatement' || ancestors[0]?.body === node

    if (node.type === 'IfStatement') {
      const siblings = Array.isArray(ancestors[0].body) ? ancestors[0].body : []
      // `if (fine) return` is a guard when a refusal follows it, with nothing but declarations between.
      const next = siblings.slice(siblings.indexOf(node) + 1).find((part) => part.type !== 'VariableDeclaration')
      const passes = node.consequent.type === 'ReturnStatement' && refuses(next)
      const onFinding = /^(?:error|failure|objection)$/.test(text(node.test))
      // Where a function gives an error or nothing, to give nothing is to accept.
      const givesUp = !passes && !returns.includes('XttpsError') && refuses(node.consequent, true)
      if (refuses(node.consequent) || onFinding || givesUp) force(node.test, false)
      if (passes || refuses(node.alternate)) force(node.test, true)
    } else if (node.type === 'ConditionalExpression') {
      const mayGiveUp = isResult && returns.includes('undefined') && !returns.includes('XttpsError')
      const [yes, no] = [node.consequent, node.alternate].map(
        (part) => isRefusal(part) || (mayGiveUp && text(part) === 'undefined'),
      )
      if (yes !== no) force(node.test, no)
    } else if (node.type === 'ExpressionStatement' && CHECKING_CALL.test(calleeOf(node.expression)))
      add(node, 'removed')
    else if (node.type === 'CallExpression') {
      const callee = text(node.callee)
      const [first, second] = node.arguments
      const isNegatedGuard =
        ancestors[0].operator === '!' && found.has(`${ancestors[0].start} ${ancestors[0].end} false`)
      if (callee === 'check' && node.arguments.length === 4) force(second, true)
      else if (VERIFYING_CALL.test(callee) && !isNegatedGuard) add(node, true)
      else if (callee.endsWith('.filter') && first.expression && first.body) force(first.body, true)
    } else if (node.type === 'LogicalExpression' && node.operator === '??') {
      for (const operand of operands(node, '??')) if (OBJECTING_CALL.test(calleeOf(operand))) add(operand, undefined)
    }
    if (isResult && returns === ': boolean' && operands(node, '&&').length > 1) force(node, true)
  }

  const seen = new Map()
  return [...found.values()].map(({ target, forced }) => {
    const name = `${file}: ${text(target).slice(0, 100)} -> ${forced}`
    seen.set(name, (seen.get(name) ?? 0) + 1)
    const { start, end } = target
    const line = source.slice(0, start).split('\n').length
    return { name: seen.get(name) > 1 ? `${name} (${seen.get(name)})` : name, file, line, start, end, forced }
  })
}

/** The source with every mutant built in, and switched off. */
export function instrument(source, mutants) {
  const edits = mutants.flatMap(({ name, start, end, forced }) => {
    const id = JSON.stringify(name)
    const [before, after] =
      forced === 'removed'
        ? ['{ try { ', ` } catch (thrown) { if (!mutation.takes(${id})) throw thrown } }`]
        : [`mutation.force(${id}, ${forced}, `, ')']
    // At one place, what closes comes before what opens, and the outer mutant wraps the inner one.
    return [
      { at: start, order: 1e9 - end, text: before },
      { at: end, order: -start, text: after },
    ]
  })
  edits.sort((a, b) => a.at - b.at || a.order - b.order)
  return (
    edits.map(({ at, text }, index) => source.slice(edits[index - 1]?.at ?? 0, at) + text).join('') +
    source.slice(edits.at(-1)?.at ?? 0)
  )
}
