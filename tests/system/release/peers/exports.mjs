// Prints what the package exports at run time, a line each: values with their kinds, and the members of classes and tables.
import manifest from 'xttps/package.json' with { type: 'json' }

function* membersOf(object) {
  const isBuiltIn = (each) => [null, Object.prototype, Function.prototype, Error, Error.prototype].includes(each)
  for (let each = object; !isBuiltIn(each); each = Object.getPrototypeOf(each)) yield* Object.getOwnPropertyNames(each)
}

for (const entry of Object.keys(manifest.exports)) {
  console.log(entry)
  if (entry.endsWith('.json')) continue
  for (const [name, value] of Object.entries(await import(`xttps${entry.slice(1)}`))) {
    console.log(`${entry} ${name}: ${typeof value}`)
    const isClass = typeof value === 'function' && String(value).startsWith('class')
    const members = isClass ? [...membersOf(value), ...membersOf(value.prototype)] : []
    if (value?.constructor === Object) members.push(...Object.keys(value))
    for (const member of members) console.log(`${entry} ${name}.${member}`)
  }
}
