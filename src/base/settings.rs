//! Declares the tables of a scenario. Under `#[apply(table)]`, a struct's field is all that a key needs:
//!
//! | On the field | Gives |
//! | --- | --- |
//! | its name and type | how the key is read and written, and how it scales |
//! | its doc comment | its description in the JSON Schema, which editors show |
//! | `#[default(...)]` | its default at full scale, where that is not the type's own |
//! | `#[schemars(example = ...)]` | that it must be given; the error for a missing key shows the example |
//! | `#[schemars(range(min = ..., max = ...))]` | the limits of a number |
//! | `#[schemars(extend("minimum" = ..., "maximum" = ...))]` | the limits of a quantity, in s, bit/s or bytes |
//! | `#[serde(skip_serializing_if = "is_default")]` | that it is written only if set |
//!
//! A sample stores a hash of its scenario as written, so a new key must be left out at its default.
//! A bare number does not scale. One that should has a type from `units`.

pub(crate) use macro_rules_attribute::apply;

macro_rules! unscaled_table {
    ($($item:tt)*) => {
        #[derive(Clone, Debug, PartialEq, smart_default::SmartDefault)]
        #[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[serde(default)]
        #[schemars(inline)]
        $($item)*
    };
}

/// For a table with exceptions to what its types say. Its own `Scale` starts from `fields_scaled`.
macro_rules! table_with_own_scale {
    (
        $(#[$($outer:tt)*])* $visibility:vis struct $name:ident {
            $($(#[$($inner:tt)*])* $own:vis $field:ident: $kind:ty,)*
        }
    ) => {
        $crate::base::settings::unscaled_table! {
            $(#[$($outer)*])* $visibility struct $name { $($(#[$($inner)*])* $own $field: $kind,)* }
        }

        impl $name {
            fn fields_scaled(&self, _by: $crate::base::scale::Scaling) -> Self {
                Self { $($field: $crate::base::scale::Scale::scaled(&self.$field, _by),)* }
            }
        }
    };
}

macro_rules! table {
    ($(#[$($outer:tt)*])* $visibility:vis struct $name:ident $fields:tt) => {
        $crate::base::settings::table_with_own_scale! {
            $(#[$($outer)*])* $visibility struct $name $fields
        }

        impl $crate::base::scale::Scale for $name {
            fn scaled(&self, by: $crate::base::scale::Scaling) -> Self {
                self.fields_scaled(by)
            }
        }
    };
}

/// An enum whose variants users and files name in kebab case.
macro_rules! words {
    ($($item:tt)*) => { $crate::base::settings::words_in! { "kebab-case" $($item)* } };
}

/// Likewise for the names in tables.
macro_rules! snake_case_words {
    ($($item:tt)*) => { $crate::base::settings::words_in! { "snake_case" $($item)* } };
}

macro_rules! words_in {
    ($case:tt $(#[$($outer:tt)*])* $visibility:vis enum $name:ident $variants:tt) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr, strum::VariantNames)]
        #[derive(strum::EnumString, strum::VariantArray, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[strum(serialize_all = $case)]
        #[serde(rename_all = $case)]
        #[schemars(inline)]
        $(#[$($outer)*])* $visibility enum $name $variants

        #[allow(dead_code, reason = "some words are only read")]
        impl $name {
            pub const EVERY: &[Self] = <Self as strum::VariantArray>::VARIANTS;
            pub const NAMES: &[&str] = <Self as strum::VariantNames>::VARIANTS;

            pub fn name(self) -> &'static str {
                self.into()
            }
        }

        $crate::base::scale::never_scales!($name);
    };
}

pub(crate) use {snake_case_words, table, table_with_own_scale, unscaled_table, words, words_in};

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

pub(crate) fn is_one<T: Copy + Into<f64>>(value: &T) -> bool {
    (*value).into() == 1.0
}

/// For `#[schemars(transform = ...)]`, on a list whose members lack some keys of their type.
pub(crate) fn without(keys: &'static [&'static str]) -> impl FnMut(&mut schemars::Schema) {
    move |list| {
        let table =
            list.pointer_mut("/items/properties").and_then(serde_json::Value::as_object_mut);
        table.into_iter().for_each(|table| table.retain(|key, _| !keys.contains(&key.as_str())));
    }
}
