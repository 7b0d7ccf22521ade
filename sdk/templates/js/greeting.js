// What needs no gateway lives apart from app.js, so that plain Node can test it.

/**
 * @param {string} name
 * @returns {{message: string}}
 */
export function greet(name) {
  return { message: `Hello, ${name}!` };
}
