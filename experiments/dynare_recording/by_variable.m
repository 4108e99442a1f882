function named = by_variable(rows)
% Return a struct with the row of each variable that the file declares. Auxiliary variables are left out.
global M_
declared = 1:M_.orig_endo_nbr;
named = cell2struct(num2cell(real(rows(declared, :)), 2), M_.endo_names(declared), 1);
end
