/**
 * `true` when two types allow the same values and name the same keys at every depth. Otherwise it is a sentence for
 * each difference, which the compiler prints:
 *
 *     true satisfies SameType<Host, z.output<typeof host>>;
 *     // Type 'true' does not satisfy the expected type '"pxeMenu.colour is in the types, but not in the schema"'.
 *
 * Assignability alone would let either side gain an optional key. `readonly`, and `| undefined` on a key that may be
 * left out, are ignored. In a path, `*` is any key of a record and `[]` is any item of a list.
 */
export type SameType<A, B, AName extends string = "the types", BName extends string = "the schema"> = OrElse<
  | `${OnlyIn<A, B>} in ${AName}, but not in ${BName}`
  | `${OnlyIn<B, A>} in ${BName}, but not in ${AName}`,
  true
>;

/** What `A` allows and `B` does not. `Seen` holds the pairs that led here, so that a recursive type is walked once. */
type OnlyIn<A, B, Path extends string = "", Seen = never> = true extends IsAmong<[A, B], Seen | [A, A]> ? never
  : unknown extends B ? never
  : unknown extends A ? `${Name<Path>} can be anything`
  : MembersOnlyIn<A, B, Path, Seen | [A, B]>;

/** Compares each member of the union `A` with the members of `B` that could stand for it. One fit is enough. */
type MembersOnlyIn<A, B, Path extends string, Seen> = A extends object
  ? UnlessOneFits<OrElse<Compare<A, Candidates<A, B>, Path, Seen>, [`${Name<Path>} can be ${Describe<A>}`]>>
  : A extends B ? never
  : `${Name<Path>} can be ${Describe<A>}`;

/** Prefers objects that share a key with `A`, which keeps the report short. */
type Candidates<A, B> = A extends List ? Extract<B, List> : OrElse<SharingKey<A, SameTag<A, B>>, SameTag<A, B>>;
type SharingKey<A, B> = B extends unknown ? [keyof A & keyof B] extends [never] ? never : B : never;
/** Two objects that differ in a tag, such as a profile's `type`, intersect to `never`. */
type SameTag<A, B> = B extends List ? never : B extends object ? [A & B] extends [never] ? never : B : never;

/** One `[differences]` for each member of `B`. The brackets keep a fit, which is `never`, from leaving the union. */
type Compare<A, B, Path extends string, Seen> = B extends List ? [Items<Extract<A, List>, B, Path, Seen>]
  : [Keys<A, B, Path, Seen>];
type UnlessOneFits<Results> = true extends IsAmong<[never], Results> ? never
  : Results extends [infer Differences extends string] ? Differences
  : never;

type Items<A extends List, B extends List, Path extends string, Seen> = number extends B["length"]
  ? OnlyIn<A[number], B[number], `${Path}[]`, Seen>
  : A["length"] extends B["length"] ? Keys<Omit<A, keyof []>, Omit<B, keyof []>, Path, Seen>
  : `${Name<Path>} can have another length`;

/** The sentences are collected as keys, because only a mapped type sees both named keys and an index signature. */
type Keys<A, B, Path extends string, Seen> =
  | keyof {
    [
      K in keyof A as K extends keyof B ? OnlyIn<ValueAt<A, K>, ValueAt<B, K>, Join<Path, K>, Seen>
        : `${Join<Path, K>} is`
    ]: 0;
  }
  | `${Join<Path, Exclude<RequiredKeys<B>, RequiredKeys<A>>>} can be left out`;

type List = readonly unknown[];
type OrElse<T, Fallback> = [T] extends [never] ? Fallback : T;
type IsOptional<T, K extends keyof T> = Record<never, never> extends Pick<T, K> ? true : false;
type RequiredKeys<T> = keyof { [K in keyof T as IsOptional<T, K> extends true ? never : K]: 0 };
type ValueAt<T, K extends keyof T> = IsOptional<T, K> extends true ? Exclude<T[K], undefined> : T[K];

/** TypeScript relates these two function types only when `T` and the member of `Union` are identical. */
type IsAmong<T, Union> = Union extends unknown
  ? (<X>() => X extends T ? 1 : 0) extends (<X>() => X extends Union ? 1 : 0) ? true : false
  : never;

type Name<Path extends string> = Path extends "" ? "the value" : Path;
type Join<Path extends string, K> = K extends string | number
  ? `${Path}${Path extends "" ? "" : "."}${string extends K ? "*" : number extends K ? "*" : K}`
  : never;
type Describe<T> = T extends List ? "a list"
  : T extends { readonly type: infer Tag extends string } ? `an object whose type is ${Describe<Tag>}`
  : T extends string ? string extends T ? "any text" : `'${T}'`
  : T extends number ? number extends T ? "any number" : `${T}`
  : T extends boolean | bigint | null | undefined ? `${T}`
  : "another kind of object";
