//! `Debug` for types that hold closures or bulk data.

/// Implements `Debug` with only these fields, each an expression in the value.
macro_rules! debug_fields {
    ($name:ident $(<$life:lifetime>)? $(, |$it:ident| $($field:ident: $value:expr),+ $(,)?)?) => {
        impl std::fmt::Debug for $name $(<$life>)? {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let mut fields = formatter.debug_struct(stringify!($name));
                $(let $it = self;
                $(fields.field(stringify!($field), &$value);)+)?
                fields.finish_non_exhaustive()
            }
        }
    };
}
