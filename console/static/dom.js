export const byId = (id) => document.getElementById(id);

/** Strings among the children become text nodes, so nothing that a submitter wrote is ever parsed as markup. */
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    // The content security policy forbids style attributes, but not properties.
    if (name === "style") Object.assign(node.style, value);
    else node.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child) node.append(child);
  return node;
}

/** Others' words, kept from turning the direction of ours. */
export const quoted = (text) => element("bdi", {}, text);
