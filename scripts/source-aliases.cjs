// Leads the private imports, such as `#backend`, to their source. package.json leads them to the build.
const { join } = require('node:path')
const { exports: entries, imports } = require('../package.json')

const sourceOf = (built) => join(__dirname, '..', built.replace('./dist/', '').replace(/\.js$/, '.ts'))
const aliasesFor = (condition) =>
  Object.fromEntries(Object.entries(imports).map(([name, targets]) => [name, sourceOf(targets[condition])]))

/** Each entry point by its name in `exports`, with the compiler's output for it. */
const builtEntries = Object.entries(entries)
  .map(([name, targets]) => [name, targets.default ?? targets])
  .filter(([, built]) => built.startsWith('./dist/'))

/** For Vitest. Tests import the package by its public names and get the source. Child processes get the build. */
const testAliases = [
  ...builtEntries.map(([name, built]) => ({
    find: new RegExp(`^xttps${name.slice(1)}$`),
    replacement: sourceOf(built),
  })),
  ...Object.entries(aliasesFor('node')).map(([find, replacement]) => ({ find, replacement })),
]

// `resolve` is where dependency-cruiser looks for aliases.
module.exports = { sourceOf, aliasesFor, builtEntries, testAliases, resolve: { alias: aliasesFor('node') } }
