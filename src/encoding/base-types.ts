type View = ArrayBufferView & { length: number; [Symbol.toStringTag]: string };
type ViewClass = new (buffer: ArrayBufferLike, offset: number, length: number) => View;

/**
 * A copy in which each subclass of Map or of a typed array is its base type. Instances of other
 * classes are not looked into, since a copy would lack their private state.
 */
export function withBaseTypes(value: unknown, copies = new Map<object, unknown>()): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (copies.has(value)) return copies.get(value);
  const convert = (part: unknown): unknown => withBaseTypes(part, copies);
  // Noted before it is filled, for the sake of cycles.
  const noted = <T>(copy: T): T => {
    copies.set(value, copy);
    return copy;
  };
  if (ArrayBuffer.isView(value)) return noted(baseView(value as View));
  if (value instanceof Map) {
    const map = noted(new Map());
    for (const [key, part] of value) map.set(convert(key), convert(part));
    return map;
  }
  if (value.constructor === Set) {
    const set = noted(new Set());
    for (const part of value as Set<unknown>) set.add(convert(part));
    return set;
  }
  if (value.constructor === Array) {
    const array = noted<unknown[]>([]);
    for (const part of value as unknown[]) array.push(convert(part));
    return array;
  }
  if (![Object.prototype, null].includes(Object.getPrototypeOf(value) as object)) return value;
  const object = noted<Record<string, unknown>>({ ...value });
  for (const name of Object.keys(object)) object[name] = convert(object[name]);
  return object;
}

function baseView(view: View): ArrayBufferView {
  if (view instanceof DataView) return view;
  if (Buffer.isBuffer(view)) return Buffer.from(view.buffer, view.byteOffset, view.length);
  const Base = Reflect.get(globalThis, view[Symbol.toStringTag]) as ViewClass;
  return new Base(view.buffer, view.byteOffset, view.length);
}
